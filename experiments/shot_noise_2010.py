"""Heinzmann, Barbour and Torgerson (2010): Tables 1 and 2 and Figures 1 to 3, on synthetic dogs."""

import dataclasses
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import synthetic
from matplotlib.figure import Figure
from plotting import GREY, ORANGE, save
from published_numbers import QUICK, check, needs_records, show, size

import jaxecho as je

NAMES, CUTS = ("MA", "PT", "CS"), [0.5, 1.5, 2.5, 3.5, 4.5, 5.5, 6.5]
DOGS = {"Kazakhstan": 606, "Tunisia": 140, "China": 371}
LENGTHS = {
    "Kazakhstan": "0.572 0.745 0.744",
    "Tunisia": "0.476 0.530 0.640",
    "China": "0.403 0.502 0.713",
}
AVERAGES = {
    "Kazakhstan": "0.393 5.152 2.806 0.745 9000",
    "Tunisia": "0.575 3.803 2.886 0.585 3000",
    "China": "0.218 3.330 2.585 0.608 1000",
}
RECOVERED = (
    je.model("MA", rate=2, log_mean=6, log_sd=2, decay=4),
    je.model("CS", rate=2, log_mean=6, log_sd=2, duration=1),
)


def analyse(country: str) -> None:
    ages = np.random.default_rng(0).permutation(synthetic.DOG_AGES)[: DOGS[country]]
    survey = synthetic.survey(je.published_model("PT", country=country), ages)
    fits = je.compare(survey, NAMES)
    print(
        country,
        survey,
        fits,
        *(je.bootstrap(fit, replicates=size(200, 4)) for fit in fits),
        sep="\n\n",
    )
    figure = Figure(figsize=(20, 10), layout="constrained")
    axes = figure.subplots(3, 4)
    je.plot.prevalence(*fits, age_classes=CUTS, ax=axes[0, 0])
    for name, ax in zip(NAMES, axes[0, 1:], strict=True):
        checks = je.goodness_of_fit(fits[name], replicates=size(100, 3), age_classes=CUTS)
        overall = checks.classes["all"]
        for symbol, value in (("q", overall.prevalence), ("m", overall.mean_log_burden)):
            mean, _, low, high = dataclasses.astuple(value.predicted)
            print(
                f"{name}: {symbol} {value.observed:.3f}, simulated {mean:.3f} ({low:.3f}, "
                f"{high:.3f})"
            )
        je.plot.predictions(checks, statistic="mean_log_burden", ax=ax).tick_params(
            "x", rotation=30
        )
    for age, ax in zip(list(checks.classes)[:-1], axes[1:].flat, strict=False):
        je.plot.burdens(fits["PT"], age, age_classes=CUTS, ax=ax)
    save(figure, f"shot_noise_2010_{country.lower()}")


def recover() -> None:
    """Surveys of 400 dogs with exponential ages of mean 3, recorded to a quarter of a year."""
    figure, surveys = Figure(figsize=(12, 5.5), layout="constrained"), size(1000, 2)
    for model, axes in zip(RECOVERED, figure.subplots(2, 4), strict=True):

        def fit_one(seed: int, model: je.Model = model) -> je.Fit:
            ages = np.ceil(4 * np.random.default_rng(seed).exponential(3, 400)) / 4
            return je.fit(synthetic.survey(model, ages, seed), model.name)

        with ThreadPoolExecutor(2) as pool:
            medians = list(
                pool.map(
                    lambda seed: ((fit := fit_one(seed)).status, fit.parameters), range(surveys)
                )
            )
        print(
            f"{model.name}, {surveys} synthetic surveys: "
            f"{dict(Counter(status for status, _ in medians))}"
        )
        for ax, (name, truth) in zip(axes, model.parameters.items(), strict=True):
            estimates = np.array([values[name] for status, values in medians if status != "failed"])
            low, middle, high = np.quantile(estimates, [0.025, 0.5, 0.975])
            print(
                f"  {name}: truth {truth:g}, median {middle:.3f}, 95% from {low:.3f} to {high:.3f}"
            )
            ax.hist(estimates, 30, color=GREY)
            ax.axvline(truth, color=ORANGE, linestyle="--")
            ax.set_xlabel(f"{name} ({model.name})")
    figure.suptitle(
        f"Estimates from {surveys:,} synthetic surveys of 400 dogs, and the true values"
    )
    save(figure, "shot_noise_2010_recovery")


def main() -> list[str]:
    for country in list(DOGS)[: 1 if QUICK else 3]:
        analyse(country)
    recover()
    rows = [needs_records("Table 1: estimates; Table 2: q and m", "0.501, …; 0.243, …")]
    for country in DOGS:
        models = [je.published_model(name, country=country) for name in NAMES]
        lengths = [model.derived["infection_length"] for model in models]
        for name, published, ours in zip(NAMES, LENGTHS[country].split(), lengths, strict=True):
            rows.append(check(f"mean length of an infection, {name}, {country}", published, ours))
        *published, clump = AVERAGES[country].split()
        means = {
            key: np.mean([m.parameters[key] for m in models[1:]])
            for key in ("rate", "log_mean", "log_sd")
        }
        means["length"] = np.mean(lengths[1:])
        for (key, ours), value in zip(means.items(), published, strict=True):
            why = "not the mean of Table 1's 2.955 and 2.616" * (value == "2.806")
            rows.append(check(f"mean of PT and CS: {key}, {country}", value, ours, why=why))
        ours = np.exp(means["log_mean"] + means["log_sd"] ** 2 / 2)
        rows.append(
            check(
                f"mean clump, {country}",
                clump,
                ours,
                within=500,
                why="follows from the slip in log_sd" * (clump == "9000"),
            )
        )
    return rows


if __name__ == "__main__":
    show(main())
