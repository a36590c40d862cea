"""Heinzmann's thesis on extinction: Toxoplasma (Table 1, Figure 1), and the last figure."""

import itertools

import equinox as eqx
import numpy as np
from matplotlib.figure import Figure
from plotting import save
from published_numbers import check, show, size

import jaxecho as je

RUNS = size(10_000, 200)
TABLE_1 = {
    (10, 2): "9.618 0.516 0.529",
    (50, 10): "48.090 0.503 0.506",
    (100, 20): "96.179 0.501 0.504",
    (5000, 1000): "4808.966 0.500 0.500",
    (10, 5): "11.342 0.514 0.525",
    (50, 25): "56.711 0.503 0.504",
    (100, 50): "113.422 0.502 0.503",
    (5000, 2500): "5671.105 0.500 0.500",
}
RATES, STARTS = [(1.0, 0.01), (1.2, 0.01), (1.2, 0.05)], [(20, 100), (100, 200), (100, 1000)]


def toxoplasma() -> list[str]:
    process, figure = je.read_process("example:toxoplasma"), Figure((15, 6), layout="constrained")
    constants = np.asarray(je.extinction_law(process).constants)
    rows = [check("c₁", "0.847", constants[0]), check("c₂", "0.575", constants[1])]
    for (start, published), ax in zip(TABLE_1.items(), figure.subplots(2, 4).flat, strict=True):
        started = eqx.tree_at(lambda own: own.start, process, np.array(start, float))
        law, (total, above, between) = je.extinction_law(started), published.split()
        first, median, third = np.asarray(law.cdf(law.gumbel.quantile(np.array([0.25, 0.5, 0.75]))))
        rows += [
            check(f"C from {start}", total, constants @ start, within=1e-3 + 1e-5 * float(total)),
            # The published shares come from simulation, with an error of about 0.001.
            check(f"share above the Gumbel median, from {start}", above, 1 - median, within=0.003),
            check(
                f"share between its quartiles, from {start}", between, third - first, within=0.003
            ),
        ]
        je.plot.extinction(
            law, je.simulate_extinction(started, replicates=RUNS // 5), ax=ax
        ).set_title(f"I = {start}")
    save(figure, "thesis_toxoplasma")
    return rows


def dogs_and_sheep() -> None:
    figure = Figure(figsize=(12, 9), layout="constrained")
    print("dogs sheep    λ₁     θ   mean time: chain  exact  Gumbel")
    settings = itertools.product(STARTS, RATES)
    for ((dogs, sheep), (recovery, contact)), ax in zip(
        settings, figure.subplots(3, 3).flat, strict=True
    ):
        rates = {"dog_recovery": recovery, "sheep_contact": contact, "sheep_death": 0.5}
        chain = je.DogSheepChain(
            dogs=500, sheep=5000, **rates, start={"dogs": dogs, "sheep": sheep}
        )
        runs, law = je.simulate_extinction(chain, replicates=RUNS), je.extinction_law(chain)
        je.plot.extinction(law, runs, ax=ax).set_title(
            f"I = ({dogs}, {sheep}), λ₁ = {recovery}, θ = {contact}"
        )
        means = f"{runs.times.mean():18.2f} {float(law.mean):6.2f} {float(law.gumbel.mean):7.2f}"
        print(f"{dogs:4} {sheep:5} {recovery:5} {contact:5} {means}")
    save(figure, "thesis_dogs_and_sheep")


def main() -> list[str]:
    dogs_and_sheep()
    return toxoplasma()


if __name__ == "__main__":
    show(main())
