"""Heinzmann, Barbour and Torgerson (2011): fertility, R₀, Table 4, the season and dosing."""

import numpy as np
from matplotlib.figure import Figure
from plotting import save
from published_numbers import check, show, size

import jaxecho as je

PT, CS = (je.read_scenario(f"example:{name}") for name in ("kazakhstan", "kazakhstan_cs"))
TABLE_4 = {
    "PT": (PT, "0.232 0.346 5.986 1.384"),
    "CS": (CS, "0.252 0.366 6.099 1.277"),
    "PT with the season": (PT.replace(sheep={"season": "published"}), "0.233 0.349 6.102 1.401"),
}
SERIES = {
    "δ": "dog_prevalence",
    "s": "slaughter_prevalence",
    "κ¹": "carcass_rate",
    "κ²": "contact_rate",
}


def fertility(ax) -> list[str]:
    survey = je.read_survey("example:fertility", positive="fertile", tested="cysts")
    fit, published = (
        je.fit(survey, "fertility"),
        je.published_model("fertility", country="Kyrgyzstan"),
    )
    je.plot.fertility(fit, ax=ax)
    gap = (
        fit.log_likelihood - je.fit(survey, "fertility", fixed=published.parameters).log_likelihood
    )
    why = f"the published three lie {gap:.2f} below the maximum log-likelihood"
    return [
        *(
            check(f"fertility: {key}", f"{published.parameters[key]:.3f}", ours, why=why)
            for key, ours in fit.parameters.items()
        ),
        check("a cyst's chance of fertility at age 2", "0.06", published.of_cyst(2.0)),
        check("the same at age 4", "0.10", published.of_cyst(4.0)),
    ]


def steady_state() -> list[str]:
    rows = [
        check(
            "φω/α₁, at the survey's δ",
            "1.806",
            je.published_r0(PT, dog_prevalence=0.23),
            why="it rounds α₁ from 1.68 to 1.65",
        ),
        check(
            "R₀ as a threshold",
            "1.806",
            je.r0(PT),
            why="φω/α₁ takes ω at endemic levels, so it is no threshold",
        ),
        check(
            "κ² from the estimates",
            "1.348",
            PT.sheep.contact_shape * PT.sheep.contact_scale,
            why="ψξ̃ is 0.941 × 1.491",
        ),
    ]
    for name, (scenario, published) in TABLE_4.items():
        runs = je.simulate(
            scenario.replace(run={"burn_in": 10, "years": size(200, 5)}), replicates=size(6, 2)
        )
        for (symbol, series), value in zip(SERIES.items(), published.split(), strict=True):
            why = "its mean must be ψξ̃" if symbol == "κ²" else "see below"
            rows.append(
                check(
                    f"{symbol}, {name}",
                    value,
                    runs.averages[series].estimate,
                    within=0.005,
                    why=why,
                )
            )
    return rows


def dosing(course, elimination) -> list[str]:
    programmes = {
        f"{share:.0%} of dogs": {"kind": "dose-dogs", "every": "6 weeks", "coverage": share}
        for share in (0.75, 0.95)
    }
    scenario = PT.replace(
        run={"burn_in": size(10, 0), "years": 24},
        programme=[{"name": name, "control": [dose]} for name, dose in programmes.items()],
    )
    comparison = je.compare_programmes(scenario, replicates=size(200, 4))
    je.plot.time_course(comparison, "sheep_prevalence", ax=course)
    je.plot.elimination(comparison, ax=elimination)
    rows = []
    for name, years, number in zip(programmes, ("13.6", "11.7"), ("0.3", "0.2"), strict=True):
        outcome = comparison.outcomes[name]
        rows += [
            check(
                f"years to elimination, dosing {name}",
                years,
                outcome.simulation.elimination.mean,
                within=0.3,
                why="see below",
            ),
            check(
                f"reproduction number, dosing {name}",
                number,
                outcome.reproduction_numbers[0],
                within=0.05,
                why="from φω/α₁",
            ),
        ]
    return rows


def main() -> list[str]:
    figure = Figure(figsize=(17, 14), layout="constrained")
    top, *rows = figure.subfigures(3, height_ratios=[3, 4, 4])
    axes = top.subplots(1, 3)
    computed = [*fertility(axes[0]), *steady_state(), *dosing(*axes[1:])]
    taken = je.snapshot(PT.replace(run={"burn_in": 10}))
    for row, (survey, name) in zip(
        rows, [(taken.sheep, "MP/ztnb"), (taken.dogs, "PT")], strict=True
    ):
        fit, labels = je.fit(survey, name), je.summarise(survey, replicates=10).classes
        row.suptitle(f"A snapshot of the simulated {'dogs' if name == 'PT' else 'sheep'}, by age")
        for age, ax in zip(labels, np.ravel(row.subplots(2, 3)), strict=False):
            je.plot.burdens(fit, age, ax=ax)
    save(figure, "two_host_2011")
    return computed


if __name__ == "__main__":
    show(main())
