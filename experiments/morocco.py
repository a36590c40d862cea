"""The model against a trial in the Middle Atlas (Amarir and others, 2021).

doi:10.1371/journal.pntd.0009253; the strays are from doi:10.1089/vbz.2019.2538. The figures are
from the abstracts. Only the state before control is fitted, on the default priors.

Assumed, and not tuned: each share was found among 100 animals; strays were 60% infected, the middle
of the published range; the untreated sheep of age 4 show the endemic state; there are ten sheep to
a dog; the trial lasted four years and covered all the animals that share a pasture; dogs were
tested just before a round; and 90% of lambs were vaccinated, with boosters that keep them
protected. The share of dogs that are strays is unknown, so two values are shown.
"""

import jaxecho as je

BEFORE = [(0, "owned", "", "", 35), (0, "stray", "", "", 60), (0, "sheep", 4, "", 73)]
DOSING = {
    "kind": "dose-dogs",
    "every": "4 months",
    "coverage": 0.91,
    "unreached": 0,
    "groups": ["owned"],
}
VACCINATION = {"kind": "vaccinate-lambs", "age": "2 months", "coverage": 0.9}
# The sheep's prevalence did not fall under dosing, so it is entered as it was.
ARMS = {
    "dosing": (DOSING, [(4, "owned", "", 121, 12), (4, "sheep", 4, "", 73)]),
    "vaccination": (VACCINATION, [(4, "sheep", 4, "", 9)]),
}


def predictions(measure: dict, later: list[tuple], strays: float) -> list[str]:
    names = "year", "host", "age", "days since dosing", "positive"
    table = dict(zip(names, map(list, zip(*BEFORE, *later, strict=True)), strict=True))
    fit = je.fit_records(
        table | {"tested": [100] * len(table["year"])},
        dogs={"count": 1000},
        sheep={"count": 10000},
        dog_group=[
            {"name": "owned", "share": 1 - strays},
            {"name": "stray", "share": strays, "access": "lognormal(0, 1)"},
        ],
        history=[measure | {"start": 0}],
        fit_until=0,
    )
    shares = (each.positive for each in fit.predictions[len(BEFORE) :])
    status = "" if fit.status == "converged" else f", {fit.status}"
    return [
        f"{100 * e.estimate:.0f} ({100 * e.lower:.0f} to {100 * e.upper:.0f}){status}"
        for e in shares
    ]


print("| arm | host | observed, % | 20% strays | 50% strays |")
for arm, (measure, later) in ARMS.items():
    by_strays = [predictions(measure, later, strays) for strays in (0.2, 0.5)]
    for (_, host, age, _, seen), *predicted in zip(later, *by_strays, strict=True):
        host = f"sheep aged {age}" if age else "owned dogs"
        print(f"| {arm} | {host} | {seen} | {' | '.join(predicted)} |", flush=True)
