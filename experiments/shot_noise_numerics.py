"""Two numerical choices of the 2010 paper: sums of lognormals, and the Gaver–Stehfest order."""

import numpy as np
from matplotlib.figure import Figure
from plotting import BLUE, GREEN, GREY, ORANGE, save
from published_numbers import Table
from scipy import optimize, stats

# `je.quadrature.stehfest` stops at order 9, and the figure must show what happens beyond it.
from jaxecho.numerics.stehfest import normal_nodes, stehfest_weights

_SOURCES = {"thesis": (0.2, BLUE, "-"), "paper": (2.0, ORANGE, "--")}
"""The second point at which each text matches the transforms. The first is s = 1 in both."""


def matched_lognormal(terms: int, points: list[float]):
    """The lognormal with the Laplace transform of a sum of standard ones at two points."""
    nodes, weights = normal_nodes(20)

    def log_transform(log_mean: float, log_sd: float) -> np.ndarray:
        return np.log(np.exp(-np.outer(points, np.exp(log_mean + log_sd * nodes))) @ weights)

    target = terms * log_transform(0, 1)
    root = optimize.root(lambda x: log_transform(*x) - target, [np.log(terms), terms**-0.5])
    if not root.success:
        raise ArithmeticError(root.message)
    return stats.lognorm(abs(root.x[1]), scale=np.exp(root.x[0]))


def sums_of_lognormals() -> Table:
    figure, rows = Figure(figsize=(10, 3.3), layout="constrained"), []
    for terms, ax in zip((2, 4, 8), figure.subplots(1, 3), strict=True):
        sums = np.random.default_rng(0).lognormal(size=(200_000, terms)).sum(axis=1)
        edges = np.linspace(0, np.quantile(sums, 0.99), 61)
        density = np.histogram(sums, edges)[0] / sums.size / edges[1]
        ax.stairs(density, edges, fill=True, color=GREY, label="simulated sums")
        x, distances = np.linspace(0, edges[-1], 300), []
        for source, (point, colour, line) in _SOURCES.items():
            law = matched_lognormal(terms, [1.0, point])
            ax.plot(x, law.pdf(x), line, color=colour, label=f"s = 1 and {point:g} ({source})")
            distances.append(f"{stats.kstest(sums, law.cdf, method='asymp').statistic:.3f}")
        ax.set(xlabel=f"sum of {terms} standard lognormals", ylabel="density")
        rows.append([str(terms), *distances])
    figure.axes[0].legend(frameon=False)
    save(figure, "lognormal_sums", in_manual=True)
    header = [f"matched at s = 1 and {point:g} ({name})" for name, (point, *_) in _SOURCES.items()]
    return Table(["terms in the sum", *header], rows)


def stehfest_order() -> Table:
    """Invert the paper's test transform, exp(−2√s), in double precision."""
    x, orders = np.geomspace(0.1, 100, 400), np.arange(1, 15)
    exact = np.exp(-1 / x) / np.sqrt(np.pi * x**3)

    def error(order: int) -> float:
        s = np.log(2) * np.arange(1, 2 * order + 1)[None] / x[:, None]
        inverse = np.log(2) / x * (np.exp(-2 * np.sqrt(s)) @ stehfest_weights(order))
        return np.abs(inverse - exact).max() / exact.max()

    errors = [error(int(order)) for order in orders]
    figure = Figure(figsize=(6.5, 3.5), layout="constrained")
    ax = figure.subplots()
    ax.semilogy(orders, errors, "o-", color=BLUE)
    ax.axvline(9, color=GREEN, linestyle="--", label="the paper's order")
    ax.set(xlabel="order M, with 2M terms", ylabel="largest error over the peak's height")
    ax.set(title="Gaver–Stehfest inversion of exp(−2√s), for x from 0.1 to 100", xticks=orders)
    ax.legend(frameon=False)
    save(figure, "stehfest_order", in_manual=True)
    shown = slice(5, 12)
    cells = [f"{value:.1e}" for value in errors[shown]]
    return Table(["order", *map(str, orders[shown])], [["error", *cells]])


def main() -> dict[str, Table]:
    return {"lognormal sums": sums_of_lognormals(), "Stehfest order": stehfest_order()}
