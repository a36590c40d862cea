"""Heinzmann, Barbour and Torgerson (2011): fertility, ω, R₀ and Table 4, by the mean field."""

import generations
import numpy as np
import synthetic
from matplotlib.figure import Figure
from plotting import BLUE, GREY, save
from published_numbers import (
    QUICK,
    Row,
    Table,
    Tolerance,
    check,
    checks,
    from_rounded,
    size,
    width,
    widths,
)
from scipy import optimize, stats

import jaxecho as je

PT, CS = (je.read_scenario(f"example:{name}") for name in ("kazakhstan", "kazakhstan_cs"))
SURVEYED_DOGS, MEAN_AGE, SHEEP_PER_DOG = 0.23, 2.037, 10.7
SIX_WEEKS = 42 / 365.25
FERTILITY = {
    "plateau": "0.103 0.079 0.121",
    "onset": "0.124 0.101 0.147",
    "growth": "1.394 1.204 2.426",
}
PROTOSCOLECES = {"log_mean": "7.444 7.049 7.834", "log_sd": "2.010 1.782 2.313"}
OMEGA = "0.051 0.155 0.268 0.354 0.414 0.455 0.198"
TABLE_4 = {
    "PT": (PT, "0.232 0.211 0.255, 0.346 0.322 0.368, 5.986 3.408 9.737, 1.384 1.096 1.739"),
    "CS": (CS, "0.252 0.235 0.274, 0.366 0.341 0.379, 6.099 3.833 10.127, 1.277 1.069 1.684"),
    "PT with the season": (
        PT.replace(sheep={"season": "published"}),
        "0.233 0.211 0.256, 0.349 0.326 0.371, 6.102 3.632 9.825, 1.401 1.124 1.773",
    ),
}
"""For each of `COLUMNS`, the mean of 1,000 simulated values and their central 95%."""
COLUMNS = {
    "δ, dogs infected": "dog_prevalence",
    "s, sheep infected at slaughter": "slaughter_prevalence",
    "κ¹, carcasses per dog per year": "carcass_rate",
    "κ², contacts per sheep per year": "contact_rate",
}
_AGE_GRID = np.arange(1, 33) / 4


def monte_carlo(lower: float, upper: float) -> Tolerance:
    """Three standard errors of a mean in Table 4."""
    return Tolerance(3 * (upper - lower) / 3.92 / np.sqrt(1000), "Monte Carlo")


def protoscoleces() -> je.Fit:
    """The thesis's histogram and QQ plot, for 178 synthetic cysts with its two estimates."""
    model = je.published_model("protoscoleces", country="Kyrgyzstan")
    scores = stats.zscore(np.random.default_rng(0).normal(size=178))
    counts = np.ceil(np.exp(model.log_mean + model.log_sd * scores)).astype(int)
    fit = je.fit(synthetic.labelled(np.ones(counts.size), counts, model), "protoscoleces")
    law, logs = stats.norm(*fit.parameters.values()), np.sort(np.log(counts))
    figure = Figure(figsize=(9, 3.5), layout="constrained")
    left, right = figure.subplots(1, 2)
    left.hist(logs, 14, density=True, color=GREY)
    x = np.linspace(*law.interval(0.999), 200)
    left.plot(x, law.pdf(x), color=BLUE)
    left.set(xlabel="log of the protoscoleces in a cyst", ylabel="density")
    right.plot(law.ppf((np.arange(logs.size) + 0.5) / logs.size), logs, ".", color="#555555")
    right.plot(x, x, color=BLUE)
    right.set(xlabel="quantile of the fitted normal law", ylabel="log count")
    figure.suptitle(f"Protoscoleces in {logs.size} synthetic cysts, and the fitted lognormal law")
    save(figure, "protoscoleces", in_manual=True)
    return fit


def cysts() -> dict[str, Table]:
    survey = je.read_survey("example:fertility", positive="fertile", tested="cysts")
    fit = je.fit(survey, "fertility")
    figure = Figure(figsize=(6, 4), layout="constrained")
    je.plot.fertility(fit, ax=figure.subplots())
    save(figure, "fertility")

    published = je.published_model("fertility", country="Kyrgyzstan")
    at_published = je.fit(survey, "fertility", fixed=published.parameters)
    gap = fit.log_likelihood - at_published.log_likelihood
    why = f"the published estimates lie {gap:.2f} below the maximum log-likelihood"
    rows = [
        check(f"`{key}`", numbers.split()[0], fit.parameters[key], why=why)
        for key, numbers in FERTILITY.items()
    ]
    for age, chance in (2.0, "0.06"), (4.0, "0.10"):
        label = f"chance that a cyst is fertile after {age:g} years"
        rows.append(check(label, chance, published.of_cyst(age)))

    intervals = []
    for fitted, estimates in (fit, FERTILITY), (protoscoleces(), PROTOSCOLECES):
        refits = fitted if QUICK else je.bootstrap(fitted, replicates=2000)
        print(refits)
        intervals += [width(f"`{k}`", text, refits.estimates[k]) for k, text in estimates.items()]
    return {"fertility": checks(rows), "fertility intervals": widths(intervals)}


def omega() -> list[Row]:
    def pooled(ages: np.ndarray) -> float:
        infected, infective = generations.infected_and_infective(PT, ages, SURVEYED_DOGS)
        return infective.sum() / infected.sum()

    ages, rows = synthetic.ages_of("sheep", "Kazakhstan"), []
    classes = [*synthetic.DESIGNS["sheep", "Kazakhstan"].infected, (0, np.inf)]
    for (lower, upper), published in zip(classes, OMEGA.split(), strict=True):
        oldest = min(upper, ages.max())
        least, most = (pooled(np.array([age], float)) for age in (max(lower, 1e-6), oldest))
        ours = pooled(ages[(lower < ages) & (ages <= upper)])
        within = Tolerance(0.02 * float(published), "2%, as the ages are unknown")
        why = f"within the class, ω rises from {least:.3f} to {most:.3f}"
        rows.append(check(f"ω, ages {lower} to {oldest:g}", published, ours, within, why=why))
    return rows


def reproduction_numbers() -> list[Row]:
    contacts = from_rounded(np.multiply, PT.sheep.contact_shape, PT.sheep.contact_scale)
    formula = je.published_r0(PT, dog_prevalence=SURVEYED_DOGS)
    rows = [
        check("contacts per sheep per year, ψξ̃", "1.348", *contacts, why="ψξ̃ is 0.941 × 1.491"),
        check("φω/α₁", "1.806", formula, why="the paper takes 1.65 for α₁, which is 1.68"),
        check("R₀", "1.806", je.r0(PT), why="φω/α₁ is not a threshold"),
    ]
    for coverage, published in (0.75, "0.3"), (0.95, "0.2"):
        dosed = PT.replace(
            control=[{"kind": "dose-dogs", "every": "6 weeks", "coverage": coverage}]
        )
        label = f"reproduction number, dosing {coverage:.0%} of dogs"
        rows.append(check(label, published, je.r0(dosed, at=1), why="the paper's is from φω/α₁"))
    return rows


def generation_times() -> list[Row]:
    rows = []
    for coverage in 0.0, 0.75, 0.95:
        years = generations.years_in_dog(PT, coverage, SIX_WEEKS) + generations.years_in_sheep(PT)
        control = f"dosing {coverage:.0%} of dogs" if coverage else "no control"
        within = Tolerance(0.2, "5 to 6 generations")
        why = "the paper infers it from the time to elimination"
        rows.append(check(f"generation time in years, {control}", "2.5", years, within, why=why))
    return rows


def table_4() -> list[Row]:
    rows = []
    # A season needs a solver of its own, which a quick run does not compile.
    for name, (scenario, numbers) in [*TABLE_4.items()][: size(3, 2)]:
        state = je.equilibrium(scenario)
        for (label, column), text in zip(COLUMNS.items(), numbers.split(","), strict=True):
            mean, lower, upper = text.split()
            within = monte_carlo(float(lower), float(upper))
            why = "its mean must be ψξ̃" if column == "contact_rate" else "see the text"
            rows.append(check(f"{label}, {name}", mean, getattr(state, column), within, why=why))
    return rows


def with_ages(ages: np.ndarray, weights: np.ndarray) -> je.Scenario:
    return PT.replace(
        sheep={"slaughter_ages": ages.tolist(), "slaughter_weights": weights.tolist()}
    )


def extreme_flock(sign: int, *, with_infected: bool) -> je.Scenario:
    """The ages with the published summaries that give the most infection (1) or the least (−1).

    At a given δ the share of infective carcasses is linear in the shares of ages, so each round is
    a linear programme. δ then moves to that flock's equilibrium.
    """
    design, ages = synthetic.DESIGNS["sheep", "Kazakhstan"], _AGE_GRID
    hosts = sum(design.hosts.values())
    at_most = [(-1.0 * (ages == ages[-1]), -1)]
    for age, share in (1, 0.25), (2, 0.5), (3, 0.75):
        at_most += [(1.0 * (ages < age), share * hosts), (-1.0 * (ages <= age), -share * hosts)]
    prevalence = generations.infected_and_infective(PT, ages, SURVEYED_DOGS)[0]
    for (lower, upper), infected in design.infected.items() if with_infected else ():
        expected = prevalence * ((lower < ages) & (ages <= upper))
        error = 2 * np.sqrt(infected)
        at_most += [(expected, infected + error), (-expected, error - infected)]
    totals = [np.ones(ages.size), ages], [hosts, hosts * MEAN_AGE]

    before, dogs = 0.0, SURVEYED_DOGS
    while abs(dogs - before) > 1e-6:
        infective = generations.infected_and_infective(PT, ages, dogs)[1]
        best = optimize.linprog(-sign * infective, *zip(*at_most, strict=True), *totals)
        flock = with_ages(ages, np.maximum(best.x, 0))
        before, dogs = dogs, float(je.equilibrium(flock).dog_prevalence)
    return flock


def unknown_ages() -> Table:
    ages, weights = np.asarray(PT.sheep.slaughter_ages), np.asarray(PT.sheep.slaughter_shares)
    stand_in = synthetic.DESIGNS["sheep", "Kazakhstan"].hosts
    shorter = SHEEP_PER_DOG / 5.986 / float(PT.sheep.mean_lifespan)
    flocks = {
        "those of `example:kazakhstan`": PT,
        "those of the synthetic survey": with_ages(*np.array([*stand_in.items()]).T),
        "the example's, shortened to give the published κ¹": with_ages(shorter * ages, weights),
    }
    for with_infected, label in (False, "summaries of age"), (True, "numbers infected too"):
        for sign, end in (-1, "lowest"), (1, "highest"):
            flock = extreme_flock(sign, with_infected=with_infected)
            flocks[f"those with the {end} δ that suit the {label}"] = flock
    rows = []
    for label, flock in flocks.items():
        state = je.equilibrium(flock)
        values = flock.sheep.mean_lifespan, *(getattr(state, c) for c in [*COLUMNS.values()][:3])
        rows.append([label, *(f"{float(value):.3f}" for value in values)])
    return Table(["ages at slaughter", "mean age", "δ", "s", "κ¹"], rows)


def dog_prevalence_at(infection_rate: float) -> float:
    def excess(dogs: float) -> float:
        state = je.equilibrium(je.calibrate(PT, dog_prevalence=dogs))
        return float(state.dog_infection_rate) - infection_rate

    return optimize.brentq(excess, 0.1, 0.3, xtol=1e-5)


def within_table_4() -> list[Row]:
    """What the paper's own numbers imply, whatever its ages were."""
    carcasses, noise = SHEEP_PER_DOG / MEAN_AGE, monte_carlo(3.408, 9.737)
    why = "no flock of this size and mean age gives so many carcasses"
    rows = [check("κ¹, as 10.7/2.037", "5.986", carcasses, noise, why=why)]
    for rate, sheep in (5.986, 0.346), (carcasses, 0.346), (carcasses, 0.363):
        ours, higher = (dog_prevalence_at(x * sheep * 0.198) for x in (rate, rate + noise.size))
        within = Tolerance(higher - ours, "Monte Carlo, of κ¹")
        label = f"δ, from κ¹ = {rate:.3f}, s = {sheep} and ω = 0.198"
        rows.append(check(label, "0.232", ours, within, why="dogs are infected less often"))
    return rows


def main() -> dict[str, Table]:
    return {
        **cysts(),
        "omega": checks(omega()),
        "reproduction numbers": checks(reproduction_numbers()),
        "generation time": checks(generation_times()),
        "Table 4": checks(table_4()),
        "within Table 4": checks(within_table_4()),
        "unknown ages": unknown_ages(),
    }
