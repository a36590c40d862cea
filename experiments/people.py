"""The fall in human cases that the model gives, beside La Rioja's and Magallanes's.

Only the animals' records are fitted. The figures are from the abstracts of "Progress in control of
cystic echinococcosis in La Rioja" and of doi:10.3390/parasitologia1040025.

Assumed, and not tuned: each share was found among 1,000 animals; the sheep tested were 4 to 6 years
old; there are ten sheep to a dog; and Magallanes dosed every 45 days, as La Rioja did. La Rioja's
offal pits and removal of strays are left out. No law is known for the delay to diagnosis, so three
means are shown.
"""

import numpy as np

import jaxecho as je

# The first and last year, and then for each: dogs and sheep positive in 1,000, people in 100,000.
PROGRAMMES = {
    "La Rioja": ((1986, 2000), (70, 2), (820, 200), (19, 4)),
    "Magallanes": ((1979, 2004), (600, 5), (820, 7), (47, 10)),
}
DOSING = {"kind": "dose-dogs", "every": "45 days"}
DELAYS, DRAWS = (5, 10, 15), 40


def fitted(years: tuple, dogs: tuple, sheep: tuple):
    records = {
        "year": [*years, *years],
        "host": ["dog", "dog", "sheep", "sheep"],
        "age": ["", "", "4-6", "4-6"],
        "positive": [*dogs, *sheep],
        "tested": [1000] * 4,
    }
    history = [DOSING | {"start": years[0]}]
    return je.fit_records(records, dogs={"count": 1000}, sheep={"count": 10000}, history=history)


def incidences(fit, years: tuple, before: float, delay: float) -> list[float]:
    """In the last year, with each draw's history run again as a programme from its start."""
    cases = []
    for n in range(DRAWS):
        draw = {key: values[n : n + 1] for key, values in fit.draws.items()}
        shares = {k.split(".")[-1]: draw.pop(k)[0] for k in list(draw) if k.startswith("history")}
        scenario = fit.scenario.replace(
            history=[],
            control=[DOSING | shares],
            run={"present": years[0], "burn_in": 0, "years": years[1] - years[0] + 1, "step": 0.05},
            people={"population": 100_000, "incidence": before, "delay": delay},
        )
        (outcome,) = je.compare_programmes(
            scenario, replicates=1, seed=n, draws=draw
        ).outcomes.values()
        cases.append(outcome.people.by_year[-1].incidence.estimate)
    return cases


print("| programme | fit | before | after |", " | ".join(f"delay {d}" for d in DELAYS), "|")
for name, (years, dogs, sheep, people) in PROGRAMMES.items():
    fit = fitted(years, dogs, sheep)
    ends = (np.quantile(incidences(fit, years, people[0], d), [0.5, 0.025, 0.975]) for d in DELAYS)
    cells = ("{:.1f} ({:.1f} to {:.1f})".format(*own) for own in ends)
    print("|", " | ".join(map(str, (name, fit.status, *people, *cells))), "|")
    print(*fit.unexplained, sep="\n", flush=True)
