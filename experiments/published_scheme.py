"""The published scheme's error against the exact one, and what it does to estimates."""

import numpy as np
from manual_tables import VALIDATION, write_table
from matplotlib.figure import Figure
from plotting import BLUE, GREEN, ORANGE, save

import jaxecho as je

KAZAKHSTAN = (
    je.model("PT", rate=0.445, log_mean=6.001, log_sd=2.955, decay=8.833),
    je.model("MA", rate=0.501, log_mean=5.474, log_sd=2.804, decay=9.62),
    je.model("CS", rate=0.34, log_mean=4.302, log_sd=2.616, duration=0.744),
)
STYLES = {20: (ORANGE, "-"), 64: (BLUE, "--"), 400: (GREEN, "-")}
COUNTS, AGE = np.unique(np.geomspace(5, 150_000, 250).round()), 0.25

rows = {model.name: [model.name] for model in KAZAKHSTAN}
figure = Figure(figsize=(12, 4), layout="constrained")
panels = figure.subplots(1, 3, sharey=True)
for panel, model in zip(panels, KAZAKHSTAN, strict=True):
    exact = np.asarray(model.log_prob(COUNTS, AGE))
    for nodes, (colour, line) in STYLES.items():
        error = 100 * np.expm1(
            np.asarray(je.published_scheme(model, nodes=nodes).log_prob(COUNTS, AGE)) - exact
        )
        panel.semilogx(COUNTS, error, color=colour, linestyle=line, label=f"{nodes} nodes")
        rows[model.name].append(f"{np.abs(error).max():.1f}%")
    panel.set(title=model.name, xlabel="worms")
panels[0].set_ylabel("error in probability (%)")
panels[0].legend(frameon=False)
figure.suptitle(
    f"The published scheme against the exact one, at the Kazakhstan estimates and age {AGE}"
)
save(figure, "published_scheme")

survey = je.read_survey("example:dogs")
print("\nFits to the synthetic dogs. A shift is in standard errors of the exact fit.")
for model in KAZAKHSTAN:
    exact, published = je.fit(survey, model.name), je.fit(survey, je.published_scheme(model))
    cost = (
        exact.log_likelihood - je.fit(survey, model.name, fixed=published.parameters).log_likelihood
    )
    print(
        f"{model.name} ({published.status}): its estimates lie {cost:.2f} below the exact maximum"
    )
    shifts = [
        abs(value - exact.estimates[name].estimate) / exact.estimates[name].standard_error
        for name, value in published.parameters.items()
    ]
    rows[model.name].append(f"{max(shifts):.1f}")

header = "model", *(f"{nodes} nodes" for nodes in STYLES), "largest shift (standard errors)"
write_table(VALIDATION, "published scheme", header, rows.values())
