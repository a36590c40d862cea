"""Predict years 2 and 3 of Hutubi County's programme from years 0 and 1 (Zhang and others, 2009).

It is done on the default priors, and then with no eggs that last and no dogs out of reach. The two
populations are made up, tests are taken as perfect, and the removal of strays is left out.
"""

from matplotlib.figure import Figure
from plotting import save

import jaxecho as je

TABLES = {
    "dogs": {"count": 500},
    "sheep": {"count": 10000},
    "history": [{"kind": "dose-dogs", "every": "1 month", "start": 0}],
}
PRIORS = {
    "default priors": {},
    "no eggs, none unreached": {"eggs.lifetime": 0, "history.1.unreached": 0},
}
KINDS = "dogs", "sheep aged 1", "sheep aged 2", "sheep aged 3"

records = je.read_records("example:hutubi", oldest=7)
fits = {
    name: je.fit_records(records, fit_until=1, priors=own, **TABLES) for name, own in PRIORS.items()
}
print(f"| year | host | observed, % | {' | '.join(fits)} |")
for n in range(len(records)):
    if records.year[n] > 1:
        shares = (fit.predictions[n].positive for fit in fits.values())
        predicted = " | ".join(
            f"{100 * e.estimate:.1f} ({100 * e.lower:.1f} to {100 * e.upper:.1f})" for e in shares
        )
        host = records.host[n] if records.host[n] == "dog" else f"sheep aged {records.age[n]:g}"
        seen = 100 * records.positive[n] / records.tested[n]
        print(f"| {records.year[n]:g} | {host} | {seen:.1f} | {predicted} |")

figure = Figure(figsize=(13, 6.5), layout="constrained")
for (name, fit), row in zip(fits.items(), figure.subfigures(len(fits)), strict=True):
    print(f"{name}: {fit.status}. {fit.reason}")
    row.suptitle(name)
    for kind, ax in zip(KINDS, row.subplots(1, len(KINDS)), strict=True):
        je.plot.records(fit, kind, ax=ax)
save(figure, "hutubi")
