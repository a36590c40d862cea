"""Slow, independent answers that share no code with the package."""

import mpmath as mp
import numpy as np
from scipy import special, stats


def compound_by_panjer(parameters, age, top):
    """P(0), …, P(top) by Panjer's recursion in 40-digit arithmetic."""
    with mp.workdps(40):
        p = {name: mp.mpf(float(value)) for name, value in parameters.items()}
        if "clump_shape" in p:
            shape, scale = p["clump_shape"], p["clump_scale"]
            clump = [1 / mp.expm1(shape * mp.log1p(scale))]
            for y in range(1, top + 1):
                clump.append(clump[-1] * (shape + y - 1) / y * scale / (1 + scale))
        elif "clump_intensity" in p:
            eta = p["clump_intensity"]
            clump = [eta**y / mp.factorial(y) / mp.expm1(eta) for y in range(top + 1)]
        else:
            clump = [mp.mpf(y == 1) for y in range(top + 1)]
        if "rate" in p:
            a, b, law = 0, p["rate"] * age, [mp.exp(-p["rate"] * age)]
        else:
            a = p["rate_scale"] * age / (1 + p["rate_scale"] * age)
            b, law = (p["rate_shape"] - 1) * a, [(1 - a) ** p["rate_shape"]]
        for y in range(1, top + 1):
            law.append(mp.fsum((a + b * j / y) * clump[j] * law[y - j] for j in range(1, y + 1)))
        return np.array([float(mp.log(value)) for value in law])


def _panjer(log_zero, intensities):
    weighted = intensities * np.arange(1, len(intensities) + 1)
    law = np.ones(len(intensities) + 1)
    for y in range(1, len(law)):
        law[y] = weighted[:y] @ law[y - 1 :: -1] / y
    with np.errstate(divide="ignore"):
        return np.log(law) + log_zero


def poisson_transform_by_panjer(rate, log_mean, log_sd, decay, age, top):
    """PT's log P(0), …, log P(top), as a compound Poisson law with only positive terms."""
    z = np.arange(-25, 25, 0.01)
    weight, fresh = stats.norm.pdf(z) * 0.01, np.exp(log_mean + log_sd * z)
    aged = fresh * np.exp(-decay * age)
    y = np.arange(1, top + 1)[:, None]
    gap = np.where(
        aged > y,
        special.gammaincc(y, aged) - special.gammaincc(y, fresh),
        special.gammainc(y, fresh) - special.gammainc(y, aged),
    )
    log_zero = -rate / decay * (_ein(fresh) - _ein(aged)).real @ weight
    return _panjer(log_zero, rate / decay * (gap @ weight) / y[:, 0])


def _ein(x):
    x = np.asarray(x, complex)
    small = np.abs(x) < 1
    near, far = np.where(small, x, 0), np.where(small, 1, x)
    series = sum(-((-near) ** k) / (k * special.factorial(k)) for k in range(20, 0, -1))
    return np.where(small, series, special.exp1(far) + np.log(far) + np.euler_gamma)


def shot_noise_by_shifted_gaussian(name, parameters, age, counts):
    """Probabilities of positive counts, with Ψ from an integral against a shifted Gaussian."""
    rate, log_mean, log_sd, last = parameters.values()
    step, angle, turned = 0.03, np.pi / 2 + 0.25, 1.2
    reach = int(10 * log_sd / step)
    v = step * np.arange(-1900, 1100)
    sizes = np.exp(step * np.arange(-1900 - reach, 1100 + reach) + log_mean + 1j * turned)
    if name == "CS":
        each = -rate * min(age, last) * np.expm1(-sizes)
    else:
        each = rate / last * (_ein(sizes) - _ein(sizes * np.exp(-last * age)))
    x = step * np.arange(-reach, reach + 1) - 1j * (angle - turned)
    gaussian = np.exp(-(x**2) / (2 * log_sd**2)) * step / (log_sd * np.sqrt(2 * np.pi))
    g = np.expm1(-np.convolve(each, gaussian[::-1], "valid")) * step / np.pi
    s, y = np.exp(v + 1j * angle), np.asarray(counts, float)[:, None]
    if name == "PT":
        return ((s * np.exp(-(y + 1) * special.log1p(-s))) @ g).imag
    start = y - (name == "CS")
    first = -np.expm1(-rate * min(age, last)) + (np.exp(s) @ g).imag
    return np.where(start[:, 0] > 0, ((np.exp(s * start) * np.expm1(s)) @ g).imag, first)


def shot_noise_on_a_lattice(name, parameters, age, count, points=1500):
    """log P(count) for MA or CS to about 1%, however far out, by rounding jumps to a lattice."""
    rate, log_mean, log_sd, last = parameters.values()
    top = count + (name == "MA")
    per_count = max(points // top, 1)
    spacing = 1 / per_count if top <= points else top / points
    x = np.arange(np.log(spacing) - 14, np.log(top + spacing), 2e-4)
    z = (x - log_mean) / log_sd
    if name == "CS":
        total = rate * min(age, last)
        mass = total * stats.norm.pdf(z) / log_sd * 2e-4
        beyond = total * stats.norm.sf(z[-1])
    else:
        older = z + last * age / log_sd
        sides = stats.norm.sf(z) - stats.norm.sf(older), stats.norm.cdf(older) - stats.norm.cdf(z)
        mass = rate / last * np.where(z > 0, *sides) * 2e-4
        excess = [stats.norm.pdf(u) - u * stats.norm.sf(u) for u in (z[-1], older[-1])]
        beyond = rate / last * log_sd * (excess[0] - excess[1])
    size = round(top / spacing)
    below, share = np.divmod(np.exp(x) / spacing, 1)
    lattice = np.bincount(below.astype(int), mass * (1 - share), size + 3)
    lattice += np.bincount(below.astype(int) + 1, mass * share, size + 3)
    law = np.exp(_panjer(-beyond - lattice[1:].sum(), lattice[1 : size + 1]))
    with np.errstate(divide="ignore"):
        if top > points:
            return np.log(law[-1] / spacing)
        return np.log(np.trapezoid(law[-per_count - 1 :]))
