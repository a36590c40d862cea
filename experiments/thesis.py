"""Heinzmann's thesis on extinction: Toxoplasma (Table 1, Figure 1), and the last figure."""

import itertools

import equinox as eqx
import numpy as np
from matplotlib.figure import Figure
from plotting import BLUE, GREY, ORANGE, save
from published_numbers import Row, Table, Tolerance, check, checks, size
from scipy import integrate, stats

import jaxecho as je

RUNS = size(10_000, 200)
TABLE_1 = {
    (10, 2): "9.618 0.516 0.529",
    (50, 10): "48.090 0.503 0.506",
    (100, 20): "96.179 0.501 0.504",
    (500, 100): "480.897 0.501 0.501",
    (1000, 200): "961.793 0.498 0.500",
    (5000, 1000): "4808.966 0.500 0.500",
    (10, 5): "11.342 0.514 0.525",
    (50, 25): "56.711 0.503 0.504",
    (100, 50): "113.422 0.502 0.503",
    (500, 250): "567.111 0.499 0.501",
    (1000, 500): "1134.221 0.500 0.499",
    (5000, 2500): "5671.105 0.500 0.500",
}
RATES, STARTS = [(1.0, 0.01), (1.2, 0.01), (1.2, 0.05)], [(20, 100), (100, 200), (100, 1000)]
TOXOPLASMA = je.read_process("example:toxoplasma")
SIMULATED = Tolerance(3 * np.sqrt(0.25 / 500_000), "Monte Carlo")
"""Three standard errors of a share in the thesis's 500,000 runs."""


def started_from(start: tuple[int, int]) -> je.BranchingProcess:
    return eqx.tree_at(lambda process: process.start, TOXOPLASMA, np.array(start, float))


def toxoplasma() -> list[Row]:
    constants = np.asarray(je.extinction_law(TOXOPLASMA).constants)
    rows = [check("c₁", "0.847", constants[0]), check("c₂", "0.575", constants[1])]
    for start, published in TABLE_1.items():
        law, (total, above, between) = je.extinction_law(started_from(start)), published.split()
        first, median, third = np.asarray(law.cdf(law.gumbel.quantile(np.array([0.25, 0.5, 0.75]))))
        solved = Tolerance(1e-5 * float(total), "1 part in 100,000")
        rows += [
            check(f"C, from {start}", total, constants @ start, solved),
            check(f"share above the Gumbel median, from {start}", above, 1 - median, SIMULATED),
            check(f"share between its quartiles, from {start}", between, third - first, SIMULATED),
        ]
    return rows


def draw_toxoplasma() -> None:
    figure = Figure((20, 6), layout="constrained")
    for start, ax in zip(TABLE_1, figure.subplots(2, size(6, 1)).flat, strict=False):
        process = started_from(start)
        runs = je.simulate_extinction(process, replicates=RUNS // 5)
        je.plot.extinction(je.extinction_law(process), runs, ax=ax).set_title(f"I = {start}")
    save(figure, "thesis_toxoplasma")


def gumbel_error() -> list[Row]:
    """Theorems 4.5 and 4.7 bound both distances by a power of C, which here is close to 1/C."""
    constants = np.asarray(je.extinction_law(TOXOPLASMA).constants)
    starts = [(5 * n, n) for n in (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000)]
    totals, kolmogorov, variation = np.array(starts) @ constants, [], []
    for start, total in zip(starts, totals, strict=True):
        law = je.extinction_law(started_from(start))
        decay = float(law.decay_rate)
        gumbel = stats.gumbel_r(np.log(total) / decay, 1 / decay)
        times = np.linspace(*gumbel.ppf([1e-9, 1 - 1e-6]), 512)
        kolmogorov.append(np.abs(np.asarray(law.cdf(times)) - gumbel.cdf(times)).max())
        gap = np.abs(np.asarray(law.density(times)) - gumbel.pdf(times))
        variation.append(integrate.trapezoid(gap, times) / 2)

    figure = Figure(figsize=(6.5, 3.8), layout="constrained")
    ax = figure.subplots()
    ax.loglog(totals, variation, "o-", color=BLUE, label="total variation distance")
    ax.loglog(totals, kolmogorov, "s--", color=ORANGE, label="Kolmogorov distance")
    ax.loglog(totals, 1 / totals, color=GREY, label="1/C")
    ax.set(xlabel="weighted starting size, C = c₁I₁ + c₂I₂", ylabel="distance from the exact law")
    ax.set_title("The Gumbel law's error for Toxoplasma, with I₁ = 5I₂")
    ax.legend(frameon=False)
    save(figure, "gumbel_error", in_manual=True)
    power = -np.polyfit(np.log(totals), np.log(variation), 1)[0]
    within = Tolerance(0.045, "a limit, fitted at finite C")
    return [check("power of 1/C in the total variation distance", "1.00", power, within)]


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


def main() -> dict[str, Table]:
    draw_toxoplasma()
    dogs_and_sheep()
    return {"thesis": checks(toxoplasma()), "Gumbel error": checks(gumbel_error())}
