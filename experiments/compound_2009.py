"""Heinzmann, Barbour and Torgerson (2009): Tables 1 and 2, Figures 1 to 6, on synthetic sheep."""

import numpy as np
import synthetic
from matplotlib.figure import Figure
from plotting import BLUE, GREY, save
from published_numbers import (
    QUICK,
    Row,
    Table,
    check,
    checks,
    from_estimates,
    from_rounded,
    size,
    width,
    widths,
)
from scipy import stats

import jaxecho as je

MODELS = {name: je.published_model("MP/ztnb", country=name) for name in ("Kazakhstan", "Jordan")}
TABLE_2 = {
    "rate_shape": ("ψ", "0.941 0.629 1.260", "5.154 2.579 8.061"),
    "rate_scale": ("ξ", "0.343 0.225 0.741", "0.060 0.029 0.173"),
    "clump_shape": ("θ", "0.351 0.139 0.617", "0.212 0.126 0.442"),
    "clump_scale": ("ζ", "5.859 3.215 9.763", "7.861 5.394 10.565"),
    "rate_mean": ("a", "0.323 0.237 0.499", "0.309 0.195 0.521"),
    "rate_variance": ("b", "0.111 0.064 0.198", "0.019 0.008 0.061"),
    "clump_mean": ("c", "4.186 2.343 6.276", "4.500 2.724 7.022"),
    "clump_variance": ("d", "19.798 10.177 29.828", "27.125 14.411 35.917"),
}
_MOST_CYSTS_SHOWN = 40


def published(name: str, country: str) -> tuple[str, str]:
    """A quantity's label, and its estimate with the ends of its interval."""
    symbol, *by_country = TABLE_2[name]
    return f"`{name}` ({symbol}), {country}", by_country[[*MODELS].index(country)]


def draw_counts(fit: je.Fit, country: str) -> None:
    """Figures 3 and 4. The law of a class is the mixture over the ages of its sheep."""
    survey, counts = fit.survey, np.arange(1, _MOST_CYSTS_SHOWN + 1)
    ages, row = np.unique(survey.age, return_inverse=True)
    law = np.exp(fit.model.log_prob(counts[None], ages[:, None]))[row]
    prevalence = np.asarray(fit.model.prevalence(ages))[row]
    figure = Figure(figsize=(10, 5.2), layout="constrained")
    axes = figure.subplots(2, 3, sharex=True, sharey=True)
    for (lower, upper), ax in zip(
        synthetic.DESIGNS["sheep", country].infected, axes.flat, strict=True
    ):
        in_class = (lower < survey.age) & (survey.age <= upper)
        infected = survey.count[in_class & (survey.count > 0)]
        shares = np.mean(infected[:, None] == counts[None], axis=0)
        ax.bar(counts, shares, color=GREY, label="synthetic survey")
        fitted = law[in_class].sum(axis=0) / prevalence[in_class].sum()
        ax.plot(counts, fitted, ".-", color=BLUE, label=f"fitted {fit.name}")
        label = f"{lower} to {upper}" if np.isfinite(upper) else f"over {lower}"
        ax.set_title(f"Aged {label} years: {infected.size} infected", fontsize="medium")
    axes[0, 0].legend(frameon=False)
    figure.suptitle(f"Cysts in infected sheep, in the synthetic survey for {country}")
    figure.supxlabel(f"cysts (counts above {_MOST_CYSTS_SHOWN} are not drawn)", fontsize="medium")
    figure.supylabel("probability", fontsize="medium")
    save(figure, f"counts_{country.lower()}", in_manual=country == "Kazakhstan")


def analyse(country: str) -> list[Row]:
    survey = synthetic.stand_in("sheep", country)
    fits = je.compare(survey, "compound")
    best = fits["MP/ztnb"]
    test = je.likelihood_ratio_test(fits["P/ztnb"], best, replicates=size(2000, 19))
    goodness = je.goodness_of_fit(best, replicates=size(1000, 19), age_classes=synthetic.SHEEP_CUTS)
    # Jordan's summaries pull the fit to a boundary, where widths say nothing of the paper's.
    keeps_estimates = synthetic.DESIGNS["sheep", country].keeps_estimates
    fit = (
        best if keeps_estimates else je.fit(synthetic.with_published_estimates(country), "MP/ztnb")
    )
    refits = je.bootstrap(fit, replicates=size(2000, 50))
    print(country, survey, fits, test, refits, goodness, sep="\n\n")

    draw_counts(best, country)
    figure = Figure(figsize=(20, 9), layout="constrained")
    top, *rows = figure.subfigures(3)
    left, right = top.subplots(1, 2)
    je.plot.infection_rates(*MODELS.values(), labels=[f"{c}, published" for c in MODELS], ax=left)
    je.plot.prevalence(best, age_classes=synthetic.SHEEP_CUTS, ax=right)
    for row, statistic in zip(rows, ("chi_square", "absolute_error"), strict=True):
        for age, ax in zip(goodness.classes, row.subplots(1, 6), strict=False):
            je.plot.reference_distribution(goodness, age, statistic=statistic, ax=ax)
    save(figure, f"compound_2009_{country.lower()}")
    return [width(*published(name, country), refits.estimates[name]) for name in TABLE_2]


def derived(name: str, country: str) -> Row:
    label, numbers = published(name, country)
    ours = from_estimates(lambda model: model.derived[name], MODELS[country])
    return check(label, numbers.split()[0], *ours)


def boundary_p_value(smaller: float, larger: float) -> float:
    return stats.chi2(1).sf(2 * (larger - smaller)) / 2


def main() -> dict[str, Table]:
    rows = [derived(name, country) for country, model in MODELS.items() for name in model.derived]
    ours = from_rounded(boundary_p_value, -1018.524, -1016.665)
    rows.append(check("p-value of P/ztnb against MP/ztnb, Jordan", "0.027", *ours))
    intervals = [row for country in [*MODELS][: 1 if QUICK else 2] for row in analyse(country)]
    return {"2009": checks(rows), "2009 intervals": widths(intervals)}
