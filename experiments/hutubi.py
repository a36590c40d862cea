"""The model against a real programme: monthly dosing in Hutubi County (Zhang and others, 2009).

Only year 0 is fitted. Assumed: the Kazakhstan values for worms, clumps and fertility; a prepatent
period of six weeks; the year-0 sheep give the ages at slaughter, with "5+" as 5 to 7; survey n
was made n years after dosing began; tests are perfect; and removing strays adds nothing.
"""

import csv
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from plotting import BLUE, ORANGE, save
from scipy import stats

import jaxecho as je

COVERAGES = (0.3, 0.6, 0.9)
LINES = Path(__file__).with_name("data").joinpath("hutubi_programme.csv").read_text().splitlines()
ROWS = list(csv.DictReader(line for line in LINES if not line.startswith("#")))


def at_year_0() -> je.Scenario:
    (dogs,), sheep = (
        [r for r in ROWS if (r["year"], r["host"]) == ("0", host)] for host in ("dog", "sheep")
    )
    columns = {"age": [], "count": [], "frequency": []}
    for row in sheep:
        columns["age"] += [row["age"]] * 2
        columns["count"] += ["0", "1+"]
        columns["frequency"] += [int(row["tested"]) - int(row["positive"]), int(row["positive"])]
    fit = je.fit(je.read_survey(columns, oldest=7), "MP/1")
    print(fit)
    observed = int(dogs["positive"]) / int(dogs["tested"])
    scenario = je.read_scenario("example:kazakhstan").replace(
        dogs={"prepatent": "6 weeks"},
        sheep={
            "contact_shape": fit.parameters["rate_shape"],
            "slaughter_ages": [1, 2, 3, 4, 6],
            "slaughter_weights": [int(row["tested"]) for row in sheep],
        },
        run={"burn_in": 3, "years": 3.5},
    )
    shedding = float(
        je.equilibrium(je.calibrate(scenario, dog_prevalence=observed)).shedding_prevalence
    )
    scenario = scenario.replace(sheep={"contact_scale": fit.parameters["rate_scale"] / shedding})
    return je.calibrate(scenario, dog_prevalence=observed)


def predict(scenario: je.Scenario, coverage: float) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Prevalence through time in dogs, and in sheep of ages 1, 2 and 3."""
    dosing = {"kind": "dose-dogs", "every": "1 month", "coverage": coverage}
    course = je.time_course(scenario.replace(control=[dosing]))
    time, total, sheep = (
        np.asarray(course.time),
        np.cumsum(np.asarray(course.exposure)),
        scenario.sheep,
    )
    # Records fall at different points between doses, so dogs are averaged over the last half year.
    dogs = np.convolve(course.dog_prevalence, np.ones(5) / 5)[: time.size]
    curves = {"": dogs}
    for age in (1, 2, 3):
        exposure = total - np.interp(time - age, np.append(-3, time), np.append(0, total))
        curves[str(age)] = 1 - (1 + sheep.contact_scale * exposure) ** -sheep.contact_shape
    return time[time >= 0], {key: curve[time >= 0] for key, curve in curves.items()}


scenario = at_year_0()
print(f"R₀ {float(je.r0(scenario)):.2f}, carcass_factor {float(scenario.sheep.carcass_factor):.3f}")
time, predicted = predict(scenario, COVERAGES[0])[0], [predict(scenario, c)[1] for c in COVERAGES]
figure = Figure(figsize=(13, 3.8), layout="constrained")
print(f"| year | host | observed (95% interval) | predicted at coverages {COVERAGES} |")
for age, ax in zip(predicted[0], figure.subplots(1, 4), strict=True):
    host = f"sheep aged {age}" if age else "dogs"
    for coverage, curves, line in zip(COVERAGES, predicted, (":", "--", "-"), strict=True):
        ax.plot(time, curves[age], line, color=BLUE, label=f"coverage {coverage:.0%}")
    for row in (row for row in ROWS if row["age"] == age):
        test = stats.binomtest(int(row["positive"]), int(row["tested"]))
        year, share, (low, high) = int(row["year"]), test.statistic, test.proportion_ci()
        ax.errorbar(
            year,
            share,
            [[share - low], [high - share]],
            fmt="o",
            color=ORANGE,
            capsize=3,
            label="observed" * (year == 0),
        )
        shares = " / ".join(f"{np.interp(year, time, curves[age]):.1%}" for curves in predicted)
        print(f"| {year} | {host} | {share:.1%} ({low:.1%} to {high:.1%}) | {shares} |")
    ax.set(title=host, xlabel="years of monthly dosing", ylabel="prevalence", ylim=(0, None))
figure.axes[0].legend(frameon=False)
save(figure, "hutubi")
