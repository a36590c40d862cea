"""Set the ranking of surveys against brute force: draw each survey, fit again, and forecast again.

Usage: python survey_advice.py [REFITS]

The records are synthetic. Each survey's results are evenly spaced quantiles of simulated ones.
"""

import sys

import jax
import numpy as np
from manual_tables import VALIDATION, write_table
from scipy import special

import jaxecho as je
from jaxecho.planning.by_draw import ForecastsByDraw
from jaxecho.planning.choice import _chances, _shift_to_match, plan_courses
from jaxecho.transmission.scenario.variations import with_values

PRESENT = 2013
RECORDS = {
    "year": [2010, 2010, PRESENT],
    "host": ["dog", "sheep", "dog"],
    "age": [None, 3, None],
    "positive": [12, 22, 3],
    "tested": [40, 40, 30],
}
TABLES = {
    "dogs": {"count": 300},
    "sheep": {"count": 3000, "slaughter_ages": [1, 2, 3, 4]},
    "history": [{"kind": "dose-dogs", "every": 0.25, "start": 2010}],
    "run": {"years": 14, "step": 0.05},
}
LEVER = {"kind": "dose-dogs", "every": 0.2, "coverage": {"to": 0.8}, "stop": {"to": 2027}}
SURVEYS = [
    {"name": "200 dogs", "host": "dog", "tested": 200, "price": 1},
    {"name": "200 sheep aged 2", "host": "sheep", "age": 2, "tested": 200, "price": 1},
]
DRAWS, REFITS = 400, 14


def fitted(records, seed):
    return je.fit_records(records, **TABLES, default_priors=False, draws=800, seed=seed)


def results_of(survey, fit, size, generator):
    """From the public mean field under each draw, with no use of the fit's own likelihood."""
    keys = [key for key in fit.draws if not key.startswith("records.")]
    infected = []
    for row in range(DRAWS):
        scenario = with_values(fit.scenario, {key: fit.draws[key][row] for key in keys})
        if survey["host"] == "dog":
            infected.append(fit.posterior["dog_prevalence_at_present"][row])
        else:
            by_age = je.prevalence_by_age(scenario, [survey["age"]])
            infected.append(np.interp(PRESENT, by_age.time, by_age.prevalence[:, 0]))
    effects = fit.posterior["survey_sd"][:DRAWS] * generator.normal(size=(50, DRAWS))
    counts = generator.binomial(survey["tested"], special.expit(special.logit(infected) + effects))
    return np.quantile(counts, (np.arange(size) + 0.5) / size, method="inverted_cdf")


def forecast(courses, fit, draws):
    """The widths of the two intervals, and what remains under each option."""
    first = {key: column[:draws] for key, column in fit.draws.items()}
    forecasts = ForecastsByDraw([course.scenario for course in courses], first)
    ends = np.quantile(forecasts.prevalences(0, 5.0), [0.025, 0.975], axis=0, method="hazen")
    return ends[1] - ends[0], [forecasts.totals(n)[:, 1] for n in range(len(courses))]


def main(refits):
    jax.config.update("jax_enable_x64", True)
    fit = je.fit_records(RECORDS, **TABLES, default_priors=False, draws=3200)
    goal = {"by": 2027, "lever": [LEVER], "default_stresses": False}
    plan = je.plan(fit.scenario.replace(prices={"dose": 1}, plan=goal), draws=fit.draws)
    print(ranking := je.rank_surveys(fit, SURVEYS, options=plan), flush=True)

    courses = list(plan_courses(plan))
    before, remaining = forecast(courses, fit, 3200)
    shift = _shift_to_match(courses[0], remaining[0])

    def chosen(remaining):
        chances = {
            course.name: _chances(course.scenario, left + shift).mean()
            for course, left in zip(courses, remaining, strict=True)
        }
        return next((o.name for o in ranking.options if chances[o.name] >= 0.9), None)

    table, generator = [], np.random.default_rng(0)
    for survey in SURVEYS:
        value = next(v for v in ranking.surveys if v.survey.name == survey["name"])
        rows = {"reweighting": (value.dog_narrowing, value.slaughter_narrowing, value.change)}
        outcomes = []
        for seed, positive in enumerate(results_of(survey, fit, refits, generator), 1):
            found = survey | {"year": PRESENT, "positive": int(positive)}
            again = fitted({key: [*RECORDS[key], found.get(key)] for key in RECORDS}, seed)
            widths, left = forecast(courses, again, DRAWS)
            outcomes.append([*(1 - widths / before), chosen(left) != chosen(remaining)])
        rows[f"{refits} refits"] = np.mean(outcomes, axis=0)
        for method, shares in rows.items():
            table.append([survey["name"], method, *(f"{share:.0%}" for share in shares)])
    header = "survey", "method", "narrowing in dogs", "at slaughter", "change"
    write_table(VALIDATION, "survey advice", header, table, is_full_run=refits == REFITS)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else REFITS)
