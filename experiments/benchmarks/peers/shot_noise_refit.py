"""Time bootstrap refits of PT by the published scheme, vectorised in NumPy and SciPy.

Usage: python shot_noise_refit.py SURVEY.csv   (columns: age, count)
"""

import json
import sys
import time
from math import comb, factorial

import numpy as np
from scipy import optimize, special

ORDER, EXACT_BELOW = 9, 5
NODES, WEIGHTS = special.roots_hermite(20)
WEIGHTS = WEIGHTS / np.sqrt(np.pi)
STEHFEST = np.array(
    [
        (-1) ** (ORDER + k)
        * sum(
            j ** (ORDER + 1) * comb(ORDER, j) * comb(2 * j, j) * comb(j, k - j)
            for j in range((k + 1) // 2, min(k, ORDER) + 1)
        )
        / factorial(ORDER)
        for k in range(1, 2 * ORDER + 1)
    ]
)


def cost(x, age, count, hosts):
    rate, log_mean, (log_sd, decay) = np.exp(x[0]), x[1], np.exp(x[2:])
    fresh = np.exp(np.sqrt(2) * log_sd * NODES + log_mean)
    aged = fresh * np.exp(-decay * age[:, None])

    def transform(s, rows):
        gap = special.exp1(s[..., None] * aged[rows, None]) - special.exp1(s[..., None] * fresh)
        return np.exp(rate * (gap @ WEIGHTS / decay - age[rows, None]))

    low = count < EXACT_BELOW
    jumps = [
        (special.gammainc(y, fresh) - special.gammainc(y, aged[low])) @ WEIGHTS
        for y in range(1, EXACT_BELOW)
    ]
    pmf = [transform(np.ones((1, 1)), low)[:, 0]]
    for y in range(1, EXACT_BELOW):
        pmf.append(rate / decay / y * sum(jumps[j] * pmf[y - 1 - j] for j in range(y)))
    probability = np.empty(len(count))
    probability[low] = np.choose(count[low], pmf)
    step = np.log(2) / count[~low]
    probability[~low] = step * (
        transform(step[:, None] * np.arange(1, 2 * ORDER + 1), ~low) @ STEHFEST
    )
    return -hosts @ np.log(np.maximum(probability, 1e-300))


def fit(start, rows):
    cells, hosts = np.unique(rows, axis=0, return_counts=True)
    # Stehfest's rounding noise defeats finite differences, so the search uses no gradient.
    options = {"xatol": 1e-2, "fatol": 1e-2, "initial_simplex": start + 0.2 * np.eye(5, 4)}
    data = cells[:, 0], cells[:, 1].astype(int), hosts
    return optimize.minimize(cost, start, data, method="Nelder-Mead", options=options)


if __name__ == "__main__":
    rows = np.loadtxt(sys.argv[1], delimiter=",", skiprows=1, usecols=(0, 1))
    first = fit(np.array([-1.0, 6.0, 1.0, 2.0]), rows)
    rng, refits = np.random.default_rng(1), 10
    began = time.perf_counter()
    for _ in range(refits):
        fit(first.x, rng.choice(rows, len(rows)))
    each = (time.perf_counter() - began) / refits * 1000
    print(
        json.dumps({"log_likelihood": round(-first.fun, 2), "scipy_ms_per_refit": round(each, 1)})
    )
