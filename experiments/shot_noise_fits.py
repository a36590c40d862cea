"""The 2010 paper's Table 1 and Figures 1 and 2, on synthetic dogs."""

import synthetic
from matplotlib.figure import Figure
from plotting import save
from published_numbers import QUICK, Row, Table, size, width, widths
from synthetic import DOG_CUTS

import jaxecho as je

TABLE_1 = {
    "Kazakhstan": {
        "MA": "0.501 0.359 1.112, 5.474 4.505 6.754, 2.804 2.417 3.321, 9.620 7.238 15.617",
        "PT": "0.445 0.317 0.918, 6.001 4.305 7.054, 2.955 2.437 3.306, 8.833 6.319 13.176",
        "CS": "0.340 0.213 0.881, 4.302 3.723 4.928, 2.616 2.182 2.882, 0.744 0.580 1.108",
    },
    "Tunisia": {
        "MA": "0.689 0.417 1.243, 4.340 3.096 5.321, 2.879 2.509 3.471, 9.293 6.783 18.431",
        "PT": "0.662 0.401 1.192, 4.046 3.462 5.109, 3.079 2.393 3.399, 8.728 6.210 16.527",
        "CS": "0.487 0.312 0.986, 3.560 3.101 4.137, 2.693 2.184 3.157, 0.640 0.397 1.064",
    },
    "China": {
        "MA": "0.330 0.226 0.469, 3.263 2.535 4.672, 2.598 2.396 2.988, 8.413 7.084 14.981",
        "PT": "0.308 0.197 0.423, 3.398 2.403 4.766, 2.635 2.285 3.108, 7.916 6.811 13.672",
        "CS": "0.127 0.014 0.410, 3.261 2.718 3.764, 2.535 2.207 2.890, 0.713 0.474 1.216",
    },
}
"""Each parameter's estimate and 95% interval, in the model's order."""


def analyse(country: str) -> list[Row]:
    survey = synthetic.stand_in("dogs", country)
    fits = je.compare(survey, [*TABLE_1[country]])
    print(country, survey, fits, sep="\n\n")
    figure = Figure(figsize=(20, 10), layout="constrained")
    axes, rows = figure.subplots(3, 4), []
    je.plot.prevalence(*fits, age_classes=DOG_CUTS, ax=axes[0, 0])
    for (name, published), ax in zip(TABLE_1[country].items(), axes[0, 1:], strict=True):
        if QUICK and name == "MA":  # To save compiling: MA has the same transform as PT.
            continue
        refits = je.bootstrap(fits[name], replicates=size(400, 4))
        print(refits)
        for key, numbers in zip(fits[name].parameters, published.split(","), strict=True):
            rows.append(width(f"`{key}`, {name}, {country}", numbers, refits.estimates[key]))
        goodness = je.goodness_of_fit(fits[name], replicates=size(100, 3), age_classes=DOG_CUTS)
        je.plot.predictions(goodness, statistic="mean_log_burden", ax=ax)
        ax.tick_params("x", rotation=30)
    for age, ax in zip([*goodness.classes][:-1], axes[1:].flat, strict=False):
        je.plot.burdens(fits["PT"], age, age_classes=DOG_CUTS, ax=ax)
    save(figure, f"shot_noise_2010_{country.lower()}")
    return rows


def main() -> dict[str, Table]:
    rows = [row for country in [*TABLE_1][: 1 if QUICK else 3] for row in analyse(country)]
    return {"2010 intervals": widths(rows)}
