"""Score the stored predictions, and write the tables and the figure of docs/validation.md.

Usage: python experiments/scorecard/score.py
"""

import csv
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from programmes import PROGRAMMES
from scipy import special, stats

sys.path.append(str(Path(__file__).parents[1]))
from manual_tables import VALIDATION, write_table

FOLDER = Path(__file__).with_name("predictions")
TRIES = {
    "no_drift": "no drift, and a uniform prior on `habits.share`",
    "no_habits": "no habits",
    "uniform_habits": "a uniform prior on `habits.share`",
    "earlier_priors": "that, and other priors on eggs, coverage and unreached dogs",
    "more_drift": "half as much drift again",
}
SCORES = "in the 95% interval", "interval score", "log score", "medians too high"
_SURVEY_SD = 0.3
"""The median of the default prior."""
_QUANTILES = (np.arange(200) + 0.5) / 200


def read(label: str) -> list[dict]:
    with (FOLDER / f"{label}.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    numbers = ["cut", "year", "positive", "tested", "median", "lower", "upper", "log_score"]
    return [row | {name: float(row[name]) for name in numbers} for row in rows]


def no_change(row: dict) -> dict:
    """The last survey of that host and age, or else the nearest in kind, with Jeffreys' prior.

    Each of the two surveys has an effect on the logit, as in the model.
    """
    earlier = [record for record in PROGRAMMES[row["programme"]].rows if record[0] <= row["cut"]]
    last = max(earlier, key=lambda r: (r[1] == row["host"], r[2] == row["age"], r[0]))
    shares = stats.beta.ppf(_QUANTILES, last[3] + 0.5, last[4] - last[3] + 0.5)
    logits = special.logit(shares)[:, None] + 2**0.5 * _SURVEY_SD * special.ndtri(_QUANTILES[2::5])
    counts = np.arange(row["tested"] + 1)
    by_count = stats.binom.logpmf(counts[:, None], row["tested"], special.expit(logits.ravel()))
    log_chances = special.logsumexp(by_count, axis=1) - np.log(logits.size)
    ends = np.searchsorted(np.exp(log_chances).cumsum(), [0.5, 0.025, 0.975]) / row["tested"]
    score = -log_chances[int(row["positive"])]
    return row | dict(zip(("median", "lower", "upper", "log_score"), (*ends, score), strict=True))


def scores(rows: list[dict]) -> np.ndarray:
    """The mean of each of `SCORES`. A median that equals its record counts as half too high."""
    seen = np.array([row["positive"] / row["tested"] for row in rows]).round(4)
    median, lower, upper = (
        np.array([row[name] for row in rows]).round(4) for name in ("median", "lower", "upper")
    )
    miss = np.maximum(lower - seen, 0) + np.maximum(seen - upper, 0)
    by_record = (
        miss == 0,
        100 * (upper - lower + 2 / 0.05 * miss),
        [row["log_score"] for row in rows],
        (np.sign(median - seen) + 1) / 2,
    )
    return np.mean(by_record, axis=1)


def by_programme(rows: list[dict]) -> dict[str, list[dict]]:
    return {name: [row for row in rows if row["programme"] == name] for name in PROGRAMMES}


def _cells(means: np.ndarray) -> list[str]:
    return [f"{means[0]:.0%}", f"{means[1]:.1f}", f"{means[2]:.2f}", f"{means[3]:.0%}"]


def overall(forecasts: dict[str, list[dict]]) -> list[list[str]]:
    rows = []
    for name, predictions in forecasts.items():
        equally = np.mean([scores(part) for part in by_programme(predictions).values()], axis=0)
        pairs = zip(_cells(scores(predictions)), _cells(equally), strict=True)
        rows.append([name, *(f"{of_records} ({of_parts})" for of_records, of_parts in pairs)])
    return rows


def figure(forecasts: dict[str, list[dict]]) -> Figure:
    """On a square-root scale, which keeps both 0 and the small shares in view."""
    drawn = Figure(figsize=(9, 5), layout="constrained")
    axes = drawn.subplots(1, len(forecasts), sharex=True, sharey=True)
    ticks = np.array([0, 1, 5, 10, 25, 50, 100])
    for ax, (name, rows) in zip(axes, forecasts.items(), strict=True):
        ax.axline((0, 0), slope=1, color="#777777", linewidth=0.8)
        for is_inside, colour, marker in ((1, "#0072b2", "o"), (0, "#d55e00", "s")):
            part = [row for row in rows if scores([row])[0] == is_inside]
            seen = np.sqrt([100 * row["positive"] / row["tested"] for row in part])
            median, *ends = (
                np.sqrt([100 * row[key] for row in part]) for key in ("median", "lower", "upper")
            )
            ax.vlines(seen, *ends, color=colour, alpha=0.35, linewidth=1)
            label = f"{'inside' if is_inside else 'outside'} ({len(part)})"
            ax.plot(seen, median, marker, color=colour, markersize=4, label=label)
        ax.set(title=name, xlabel="observed later, % positive", aspect="equal")
        ax.set_xticks(np.sqrt(ticks), ticks)
        ax.set_yticks(np.sqrt(ticks), ticks)
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.13), ncols=2, frameon=False)
    axes[0].set_ylabel("predicted, % positive: median and 95% interval")
    return drawn


def main() -> None:
    today = read("defaults")
    forecasts = {"jaxecho": today, "no change since the last survey": list(map(no_change, today))}
    write_table(VALIDATION, "scorecard", ["forecast", *SCORES], overall(forecasts))
    rows = [[name, len(part), *_cells(scores(part))] for name, part in by_programme(today).items()]
    write_table(VALIDATION, "programmes", ["programme", "predictions", *SCORES], rows)
    tries = overall({name: read(label) for label, name in TRIES.items()})
    write_table(VALIDATION, "tries", ["the defaults, but with", *SCORES], tries)
    figure(forecasts).savefig(VALIDATION.parent / "pictures/scorecard.png", dpi=100)


if __name__ == "__main__":
    main()
