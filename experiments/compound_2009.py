"""Heinzmann, Barbour and Torgerson (2009): Tables 1 and 2, Figures 1 to 6, on synthetic sheep."""

import numpy as np
import synthetic
from matplotlib.figure import Figure
from plotting import save
from published_numbers import QUICK, check, needs_records, show, size
from scipy import stats

import jaxecho as je

MODELS = {name: je.published_model("MP/ztnb", country=name) for name in ("Kazakhstan", "Jordan")}
DERIVED = {"Kazakhstan": "0.323 0.111 4.186 19.798", "Jordan": "0.309 0.019 4.500 27.125"}


def jordan() -> je.Survey:
    """832 sheep, with ages that would give the published numbers infected in each class."""
    ages = np.array([1, 2, 3, 4, 5, 7.0])
    hosts = np.array([12, 14, 23, 29, 47, 119]) / np.asarray(MODELS["Jordan"].prevalence(ages))
    edges = np.round(832 * hosts.cumsum() / hosts.sum()).astype(int)
    return synthetic.survey(MODELS["Jordan"], ages.repeat(np.diff(edges, prepend=0)))


def analyse(country: str, survey: je.Survey) -> None:
    fits = je.compare(survey, "compound")
    best = fits["MP/ztnb"]
    test = je.likelihood_ratio_test(fits["P/ztnb"], best, replicates=size(2000, 19))
    goodness = je.goodness_of_fit(best, replicates=size(1000, 19))
    print(
        country,
        survey,
        fits,
        test,
        je.bootstrap(best, replicates=size(2000, 50)),
        goodness,
        sep="\n\n",
    )

    figure = Figure(figsize=(20, 11), layout="constrained")
    top, *rows = figure.subfigures(4)
    left, right = top.subplots(1, 2)
    je.plot.infection_rates(*MODELS.values(), labels=[f"{c}, published" for c in MODELS], ax=left)
    je.plot.prevalence(best, ax=right)
    for age, *axes in zip(goodness.classes, *(row.subplots(1, 6) for row in rows), strict=False):
        je.plot.burdens(best, age, ax=axes[0])
        je.plot.reference_distribution(goodness, age, ax=axes[1])
        je.plot.reference_distribution(goodness, age, statistic="absolute_error", ax=axes[2])
    save(figure, f"compound_2009_{country.lower()}")


def main() -> list[str]:
    analyse("Kazakhstan", je.read_survey("example:sheep"))
    if not QUICK:
        analyse("Jordan", jordan())
    rows = [needs_records("Tables 1 and 2: log-likelihoods, ψ, ξ, θ, ζ", "−4160.347, 0.941, …")]
    for country, model in MODELS.items():
        for symbol, published, ours in zip(
            "abcd", DERIVED[country].split(), model.derived.values(), strict=True
        ):
            # The estimates that they come from are rounded to three decimals.
            rows.append(check(f"{symbol}, {country}", published, ours, within=0.001 * max(ours, 1)))
    p = stats.chi2(1).sf(2 * (1018.524 - 1016.665)) / 2
    return [
        *rows,
        check("boundary p, P/ztnb against MP/ztnb, Jordan", "0.027", p),
        needs_records("the same by Monte Carlo", "0.035"),
    ]


if __name__ == "__main__":
    show(main())
