"""The 2011 paper's stochastic runs: times to elimination, and snapshots of both hosts."""

import numpy as np
from matplotlib.figure import Figure
from plotting import save
from published_numbers import Row, Table, Tolerance, check, checks, size

import jaxecho as je

YEARS = {0.75: "13.6 11.2 16.3", 0.95: "11.7 10.2 14.5"}
"""By coverage, the mean time to elimination and the two ends of its interval."""
STATISTICS = {
    "mean": lambda times: np.mean(times, axis=-1),
    "2.5% point": lambda times: np.quantile(times, 0.025, axis=-1),
    "97.5% point": lambda times: np.quantile(times, 0.975, axis=-1),
}


def dosing(endemic: je.Scenario) -> list[Row]:
    doses = {
        f"{share:.0%} of dogs": {"kind": "dose-dogs", "every": "6 weeks", "coverage": share}
        for share in YEARS
    }
    scenario = endemic.replace(
        run={"burn_in": size(10, 0), "years": 30},
        programme=[{"name": name, "control": [dose]} for name, dose in doses.items()],
    )
    comparison = je.compare_programmes(scenario, replicates=size(1000, 4))
    figure = Figure(figsize=(11, 4), layout="constrained")
    left, right = figure.subplots(1, 2)
    je.plot.time_course(comparison, "sheep_prevalence", ax=left)
    je.plot.elimination(comparison, ax=right)
    save(figure, "two_host_dosing")

    rows = []
    for name, numbers in zip(doses, YEARS.values(), strict=True):
        times = comparison.outcomes[name].simulation.elimination.times
        if not np.isfinite(times).all():
            raise AssertionError(f"Dosing {name}, some runs ended before the parasite had gone.")
        resampled = np.random.default_rng(0).choice(times, (1000, times.size))
        for (label, statistic), published in zip(STATISTICS.items(), numbers.split(), strict=True):
            within = Tolerance(3 * statistic(resampled).std(), "Monte Carlo")
            ours = statistic(times)
            why = f"ours is {'later' if ours > float(published) else 'earlier'}"
            rows.append(check(f"{label}, dosing {name}", published, ours, within, why=why))
    return rows


def draw_snapshot(endemic: je.Scenario) -> None:
    """Figures 2 and 3."""
    figure = Figure(figsize=(17, 10), layout="constrained")
    taken = je.snapshot(endemic.replace(run={"burn_in": 10}))
    hosts = ("sheep", taken.sheep, "MP/ztnb"), ("dogs", taken.dogs, "PT")
    for row, (host, survey, name) in zip(figure.subfigures(2), hosts, strict=True):
        fit, labels = je.fit(survey, name), je.summarise(survey, replicates=10).classes
        row.suptitle(f"A snapshot of the simulated {host}, by age")
        for age, ax in zip(labels, np.ravel(row.subplots(2, 3)), strict=False):
            je.plot.burdens(fit, age, ax=ax)
    save(figure, "two_host_snapshot")


def main() -> dict[str, Table]:
    endemic = je.calibrate(je.read_scenario("example:kazakhstan"), dog_prevalence=0.23)
    draw_snapshot(endemic)
    return {"elimination": checks(dosing(endemic))}
