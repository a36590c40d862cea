"""The nine settings of the thesis's last figure: the chain, the exact branching law and Gumbel."""

import numpy as np
from matplotlib.figure import Figure
from plotting import BLUE, GREY, ORANGE, save

import jaxecho as je

RUNS = 10_000
RATES = [(1.0, 0.01), (1.2, 0.01), (1.2, 0.05)]
STARTS = [(20, 100), (100, 200), (100, 1000)]

figure = Figure(figsize=(11, 8.5), layout="constrained")
panels = figure.subplots(3, 3, sharex=True, sharey=True)
print("dogs sheep    λ₁     θ   mean time: chain  exact  Gumbel   bound")
for row, (dogs, sheep) in zip(panels, STARTS, strict=True):
    for panel, (recovery, contact) in zip(row, RATES, strict=True):
        chain = je.DogSheepChain(
            dogs=500,
            sheep=5000,
            dog_recovery=recovery,
            sheep_contact=contact,
            sheep_death=0.5,
            start={"dogs": dogs, "sheep": sheep},
        )
        times, law = je.simulate_extinction(chain, replicates=RUNS).times, je.extinction_law(chain)
        grid = np.linspace(5, 50, 128)
        panel.hist(
            times, np.arange(5, 50, 0.5), density=True, color=GREY, label=f"chain, {RUNS:,} runs"
        )
        panel.plot(grid, law.density(grid), color=BLUE, label="exact branching law")
        panel.plot(grid, law.gumbel.density(grid), color=ORANGE, linestyle="--", label="Gumbel")
        panel.set_title(f"I = ({dogs}, {sheep}), λ₁ = {recovery}, θ = {contact}", fontsize=10)
        means = times.mean(), float(law.mean), float(law.gumbel.mean)
        print(
            f"{dogs:4} {sheep:5} {recovery:5} {contact:5} {means[0]:18.2f} {means[1]:6.2f} "
            f"{means[2]:7.2f} {float(chain.parting_bound()):7.0f}"
        )
panels[0, 0].legend(frameon=False)
figure.supxlabel("years to extinction")
figure.supylabel("density")
save(figure, "extinction_times")
