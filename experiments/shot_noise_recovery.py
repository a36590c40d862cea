"""The 2010 paper's Figure 3: estimates from surveys that were simulated with known parameters."""

import functools
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import synthetic
from matplotlib.figure import Figure
from plotting import GREY, ORANGE, save
from published_numbers import Table, size

import jaxecho as je

TRUTHS = (
    je.model("MA", rate=2, log_mean=6, log_sd=2, decay=4),
    je.model("CS", rate=2, log_mean=6, log_sd=2, duration=1),
)


def recover(truth: je.Model, seed: int) -> tuple[str, dict[str, float]]:
    """Fit 400 dogs with exponential ages of mean 3, recorded to a quarter of a year."""
    ages = np.ceil(4 * np.random.default_rng(seed).exponential(3, 400)) / 4
    fit = je.fit(synthetic.survey(truth, ages, seed), truth.name)
    return fit.status, fit.parameters


def main() -> dict[str, Table]:
    figure, surveys = Figure(figsize=(12, 5.5), layout="constrained"), size(1000, 2)
    for truth, axes in zip(TRUTHS[: size(2, 1)], figure.subplots(2, 4), strict=False):
        with ThreadPoolExecutor(2) as pool:
            fits = list(pool.map(functools.partial(recover, truth), range(surveys)))
        statuses = Counter(status for status, _ in fits)
        print(f"{truth.name}, {surveys} synthetic surveys: {dict(statuses)}")
        for ax, (name, value) in zip(axes, truth.parameters.items(), strict=True):
            estimates = np.array([values[name] for status, values in fits if status != "failed"])
            low, median, high = np.quantile(estimates, [0.025, 0.5, 0.975])
            print(f"  {name}: truth {value:g}, median {median:.3f}, 95% in {low:.3f} to {high:.3f}")
            ax.hist(estimates, 30, color=GREY)
            ax.axvline(value, color=ORANGE, linestyle="--")
            ax.set_xlabel(f"{name} ({truth.name})")
    figure.suptitle(
        f"Estimates from {surveys:,} synthetic surveys of 400 dogs, and the true values"
    )
    save(figure, "shot_noise_2010_recovery")
    return {}
