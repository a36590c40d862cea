"""Heinzmann, Barbour and Torgerson (2010): the numbers that follow from its estimates."""

import numpy as np
import synthetic
from published_numbers import (
    Row,
    Table,
    check,
    checks,
    from_estimates,
    from_rounded,
    size,
)

import jaxecho as je

NAMES = "MA", "PT", "CS"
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
TABLE_2 = {
    ("MA", "Kazakhstan"): ("0.243 0.208 0.278", "3.682 3.331 4.061"),
    ("MA", "Tunisia"): ("0.277 0.193 0.357", "3.283 2.611 4.005"),
    ("MA", "China"): ("0.125 0.096 0.156", "2.594 1.891 3.409"),
    ("PT", "Kazakhstan"): ("0.237 0.204 0.273", "4.265 3.843 4.699"),
    ("PT", "Tunisia"): ("0.261 0.191 0.331", "3.548 2.827 4.291"),
    ("PT", "China"): ("0.116 0.081 0.148", "2.939 2.206 3.738"),
    ("CS", "Kazakhstan"): ("0.211 0.173 0.259", "4.685 4.301 5.077"),
    ("CS", "Tunisia"): ("0.245 0.174 0.309", "4.259 3.505 5.082"),
    ("CS", "China"): ("0.078 0.051 0.105", "3.802 3.022 4.691"),
}
"""The prevalence and the mean log load, each with the central 95% of simulated surveys."""
_WIDTH_IN_ERRORS = 3.92


def from_table_1(country: str) -> list[Row]:
    models = [je.published_model(name, country=country) for name in NAMES]
    lengths = [from_estimates(lambda m: m.derived["infection_length"], model) for model in models]
    rows = [
        check(f"years that an infection lasts, {name}, {country}", published, *ours)
        for name, published, ours in zip(NAMES, LENGTHS[country].split(), lengths, strict=True)
    ]
    pairs = {
        f"`{key}`": [model.parameters[key] for model in models[1:]]
        for key in ("rate", "log_mean", "log_sd")
    }
    pairs["length"] = [ours for ours, _ in lengths[1:]]
    *averages, clump = AVERAGES[country].split()
    for (key, pair), published in zip(pairs.items(), averages, strict=True):
        why = "Table 1 has 2.955 and 2.616" if published == "2.806" else ""
        ours = from_rounded(lambda pt, cs: (pt + cs) / 2, *pair)
        rows.append(check(f"mean {key} of PT and CS, {country}", published, *ours, why=why))
    log_mean, log_sd = np.mean(pairs["`log_mean`"]), np.mean(pairs["`log_sd`"])
    ours = from_rounded(lambda mu, sigma: np.exp(mu + sigma**2 / 2), log_mean, log_sd)
    why = "the paper rounds to thousands" + ", from its 2.806" * (country == "Kazakhstan")
    return [*rows, check(f"worms in a clump, {country}", clump, *ours, why=why)]


def summaries(counts: np.ndarray, fewest: int) -> tuple[np.ndarray, np.ndarray]:
    """Each survey's prevalence and mean log load, if dogs with `fewest` worms are infected."""
    is_infected = counts >= fewest
    logs = np.log(np.maximum(counts, 1)) * is_infected
    return is_infected.mean(axis=0), logs.sum(axis=0) / is_infected.sum(axis=0)


def table_2() -> dict[str, Table]:
    rows: tuple[list[Row], list[Row]] = [], []
    for (name, country), published in TABLE_2.items():
        model = je.published_model(name, country=country)
        counts = synthetic.repeated_draws(
            model, synthetic.ages_of("dogs", country), size(2000, 100)
        )
        # MA's loads are rounded down, so a load just above 1 is already a count of 1.
        readings = summaries(counts, 1), summaries(counts, 1 if name == "MA" else 2)
        for of_quantity, numbers, *simulated in zip(rows, published, *readings, strict=True):
            mean, lower, upper = numbers.split()
            allowed = (float(upper) - float(lower)) / _WIDTH_IN_ERRORS / 2
            cells = [f"{name}, {country}", f"{mean} ({lower}, {upper})", f"±{allowed:.3f}"]
            for values in simulated:
                low, high = np.quantile(values, [0.025, 0.975])
                verdict = "agrees" if abs(values.mean() - float(mean)) <= allowed else "differs"
                cells.append(f"{values.mean():.3f} ({low:.3f}, {high:.3f}): {verdict}")
            of_quantity.append(cells)
    header = ["published", "tolerance", "ours", "ours, from loads above 1"]
    return {
        f"2010 {quantity}": Table([quantity, *header], of_quantity)
        for quantity, of_quantity in zip(("prevalence", "mean log load"), rows, strict=True)
    }


def main() -> dict[str, Table]:
    rows = [row for country in LENGTHS for row in from_table_1(country)]
    return {"2010": checks(rows), **table_2()}
