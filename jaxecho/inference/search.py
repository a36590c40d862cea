"""The search for a maximum: several starts, every smooth piece, then a check by the Hessian."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from jaxecho.inference.kernel import Landing, Launch
from jaxecho.inference.problem import Problem, put, take
from jaxecho.models.parameters import NEAR_ZERO

_MOST_PIECES = 32
_NEIGHBOURS = np.arange(-3, 4)
_MOST_WALKS = 50
_COARSEN_ABOVE = 2048
_POLISHES = 4
_RIVAL_WITHIN = 10.0
_STEP = 1e-4


@dataclasses.dataclass(frozen=True)
class Optima:
    """The best landing for each of several data sets, with its box and its scheme's level."""

    landing: Landing
    lower: np.ndarray
    upper: np.ndarray
    level: np.ndarray

    def replace_rows(self, rows: np.ndarray, other: "Optima", chosen: np.ndarray) -> None:
        put(self.landing, rows[chosen], take(other.landing, chosen))
        mine, theirs = (self.lower, self.upper, self.level), (other.lower, other.upper, other.level)
        for field, new in zip(mine, theirs, strict=True):
            field[rows[chosen]] = new[chosen]


@dataclasses.dataclass(frozen=True)
class Maximum:
    """One landing, with the curvature there. Vectors and matrices are in search coordinates."""

    landing: Landing
    level: int
    held: np.ndarray
    """Which coordinates are fixed or pressed against a bound or a kink."""
    information: np.ndarray
    jacobian: np.ndarray
    """Of the quantities, by coordinate."""
    noise: float
    rivals: Sequence[np.ndarray] = ()
    """Other local maxima that are nearly as high, and may be higher for resampled data."""

    @property
    def covariance_guess(self) -> np.ndarray:
        """The inverse information, made safe to start a search with."""
        information = np.nan_to_num(self.information, nan=0.0, posinf=0.0, neginf=0.0)
        # Curvature across a bound says little about the interior, so drop its cross terms.
        apart = (self.held[:, None] | self.held) & ~np.eye(self.held.size, dtype=bool)
        values, vectors = np.linalg.eigh(np.where(apart, 0.0, information))
        return vectors / np.maximum(np.abs(values), 0.1) @ vectors.T

    def spectrum(self) -> tuple[np.ndarray, np.ndarray, float]:
        """Curvatures and directions among the moving coordinates, and the level of 'flat'.

        Coordinates are on log-like scales, so 0.01 is a standard error of ten such units. What
        is left of the gradient bends a curved ridge by about its own size.
        """
        moving = ~self.held
        values, vectors = np.linalg.eigh(self.information[np.ix_(moving, moving)])
        directions = np.zeros((moving.size, values.size))
        directions[moving] = vectors
        slope = float(np.linalg.norm(self.landing.gradient[moving]))
        return values, directions, 0.01 + 3 * min(slope, 1.0) + 1e-9 * values.max(initial=0.0)

    @property
    def is_reached(self) -> bool:
        """Whether the landing is within a hundredth of a standard error of a stationary point."""
        computed = np.isfinite(self.landing.cost) and np.isfinite(self.information).all()
        return bool(computed and self.distance() <= max(1e-4, self.noise))

    def distance(self) -> float:
        """The squared Newton step, in standard errors."""
        values, directions, flat = self.spectrum()
        return float(np.sum((self.landing.gradient @ directions) ** 2 / np.maximum(values, flat)))


def descend(
    problem: Problem,
    level: int,
    starts: np.ndarray,
    covariance: np.ndarray,
    hosts: np.ndarray,
    *,
    everywhere: bool = True,
) -> Optima:
    """The best of the searches from each start, for each row of `hosts`.

    Where a coordinate has kinks, each smooth piece is searched by itself: all of them if
    `everywhere`, and otherwise those near the start. Without kinks, each row may have starts of
    its own, and each start a covariance.
    """
    starts = np.broadcast_to(starts, (len(hosts), *starts.shape[-2:]))
    box = problem.box(starts)
    if not problem.edges:
        return _best(problem, level, starts, box, covariance, hosts)

    def along(axis: int, ends: np.ndarray, rows: np.ndarray, optima: Optima | None) -> Optima:
        """Search between each pair of `ends`, with the other coordinates in their best pieces."""
        here = (
            (starts, *box)
            if optima is None
            else (a[rows, None] for a in (optima.landing.position, optima.lower, optima.upper))
        )
        start, lower, upper = (array.repeat(ends.shape[-1], axis=1) for array in here)
        first, last = np.tile(ends, start.shape[1] // ends.shape[-1])
        # Just inside each piece, so that the gradient is that piece's own.
        margin = np.minimum(1e-10, (last - first) / 2)
        lower[..., axis] = first + margin * (first > problem.space.lower[axis])
        upper[..., axis] = last - margin
        return _best(problem, level, start, (lower, upper), covariance, hosts[rows])

    rows, optima = np.arange(len(hosts)), None
    for axis, edges in problem.edges.items():
        if everywhere:
            kept = np.unique(np.linspace(1, edges.size - 1, _MOST_PIECES).round().astype(int))
            ends = edges[np.stack([np.append(0, kept[:-1]), kept])]
        else:
            ends = _pieces_near(edges, starts[0, :1, axis])
        optima = along(axis, ends, rows, optima)
    assert optima is not None
    if everywhere and len(problem.edges) == 1 and edges.size <= _MOST_PIECES + 1:
        return optima

    for walk in range(_MOST_WALKS):
        before = optima.landing.cost[rows]
        for axis, edges in problem.edges.items():
            near = along(
                axis, _pieces_near(edges, optima.landing.position[rows, axis]), rows, optima
            )
            optima.replace_rows(
                rows, near, (near.landing.cost < optima.landing.cost[rows]) | (walk == 0)
            )
        if (rows := rows[optima.landing.cost[rows] < before - 1e-6 - problem.noise]).size == 0:
            break
    optima.landing.converged[rows] = False
    return optima


def _pieces_near(edges: np.ndarray, centres: np.ndarray) -> np.ndarray:
    piece = np.clip(np.searchsorted(edges, centres)[:, None] + _NEIGHBOURS, 1, edges.size - 1)
    return edges[np.stack([piece - 1, piece])]


def _best(
    problem: Problem,
    level: int,
    starts: np.ndarray,
    box: tuple[np.ndarray, np.ndarray],
    covariance: np.ndarray,
    hosts: np.ndarray,
) -> Optima:
    rows = np.arange(len(hosts)).repeat(starts.shape[1])
    start, lower, upper = (array.reshape(rows.size, -1) for array in (starts, *box))
    size = start.shape[1]
    covariances = np.broadcast_to(covariance, (*starts.shape, size)).reshape(-1, size, size)
    landings, used_level = problem.run_accurately(
        level, Launch(start, lower, upper, covariances, rows), hosts
    )
    best = _best_of_each(landings, len(hosts))
    return Optima(take(landings, best), lower[best], upper[best], used_level[best])


def _best_of_each(landings: Landing, data_sets: int) -> np.ndarray:
    # Among equally good landings, prefer one that converged.
    merit = (landings.cost - 1e-5 * landings.converged).reshape(data_sets, -1)
    return merit.argmin(axis=1) + merit.shape[1] * np.arange(data_sets)


def rough_covariance(problem: Problem) -> np.ndarray:
    return np.eye(problem.free.size) / max(problem.cells.infected, 1.0)


def maximise(problem: Problem, starts: Sequence[Mapping[str, float]]) -> Maximum:
    hosts = problem.cells.hosts[None]
    coarse = problem.cells.coarsened() if len(problem.cells) > _COARSEN_ABOVE else problem.cells
    if 2 * len(coarse) < len(problem.cells):
        # Find the neighbourhood on rounded data; only the last few steps need every cell.
        rough = maximise(dataclasses.replace(problem, cells=coarse), starts)
        centre, covariance, rivals = (
            rough.landing.position[None],
            rough.covariance_guess,
            rough.rivals,
        )
        found = descend(problem, rough.level, centre, covariance, hosts, everywhere=False)
    else:
        level = problem.first_level(
            [problem.template.replace(**{**start, **problem.fixed}) for start in starts]
        )
        found, rivals = _explore(problem, level, problem.coordinates(starts))

    landing, level = found.landing, int(found.level[0])
    for _ in range(_POLISHES):
        maximum = _examine(problem, level, take(landing, 0), found.lower[0], found.upper[0])
        if not np.isfinite(maximum.information).all() or maximum.distance() < max(
            1e-6, problem.noise / 10
        ):
            break
        covariance = maximum.covariance_guess[None]
        again = Launch(landing.position, found.lower, found.upper, covariance, np.zeros(1, int))
        landing, used_level = problem.run_accurately(level, again, hosts)
        level = int(used_level[0])
    landing = _last_step(problem, maximum, found.lower[0], found.upper[0])
    return dataclasses.replace(maximum, landing=landing, rivals=rivals)


def _last_step(problem: Problem, maximum: Maximum, lower: np.ndarray, upper: np.ndarray) -> Landing:
    """A Newton step settles the last digits, which a small survey's loose tolerance leaves."""
    landing = maximum.landing
    if not maximum.is_reached:
        return landing
    values, directions, flat = maximum.spectrum()
    step = directions @ (landing.gradient @ directions / np.where(values > flat, values, np.inf))
    point = np.clip(landing.position - step, lower, upper)[None]
    moved = take(problem.probe(maximum.level, point)[0], 0)
    return moved if moved.cost < landing.cost and moved.exact == landing.exact else landing


def _explore(problem: Problem, level: int, starts: np.ndarray) -> tuple[Optima, list[np.ndarray]]:
    """The best of all starts, and its rivals. A start at a limit first searches along it."""
    hosts, covariance = problem.cells.hosts[None], rough_covariance(problem)
    if problem.edges:
        return descend(problem, level, starts, covariance, hosts), []
    lower, upper = problem.box(starts)
    covariances = np.broadcast_to(covariance, (len(starts), *covariance.shape))
    launches = Launch(starts, lower, upper, covariances, np.zeros(len(starts), int))
    if (pinned := (starts <= NEAR_ZERO) & (lower == NEAR_ZERO)).any():
        along = launches._replace(upper=np.where(pinned, lower, upper))
        landings, _ = problem.run_accurately(level, along, hosts)
        launches = launches._replace(
            start=np.where(landings.exact[:, None], landings.position, starts)
        )
    landings, used_level = problem.run_accurately(level, launches, hosts)
    best = _best_of_each(landings, 1)
    kept = list(best)
    for i in np.argsort(landings.cost):
        close = landings.converged[i] and landings.cost[i] < landings.cost[best[0]] + _RIVAL_WITHIN
        if close and np.abs(landings.cost[kept] - landings.cost[i]).min() > 1e-3:
            kept.append(i)
    optima = Optima(take(landings, best), lower[best], upper[best], used_level[best])
    return optima, list(landings.position[kept[1:]])


def _examine(
    problem: Problem, level: int, landing: Landing, lower: np.ndarray, upper: np.ndarray
) -> Maximum:
    """Differences of the exact gradient give the Hessian without compiling a second program."""
    x, size = landing.position, landing.position.size
    held = ((x <= lower) & (landing.gradient >= 0)) | ((x >= upper) & (landing.gradient <= 0))
    steps = np.diag(np.maximum(np.where(held, 10 * _STEP, _STEP), 2 * problem.noise))
    points = np.clip(np.concatenate([x + steps, x - steps]), lower, upper)
    near = problem.probe(level, points)[0]
    widths = np.diag(points[:size] - points[size:])[:, None]
    widths = np.where(widths > 0, widths, np.inf)
    hessian = (near.gradient[:size] - near.gradient[size:]) / widths
    hessian[~np.isfinite(near.cost[:size] + near.cost[size:])] = np.nan
    with np.errstate(invalid="ignore"):
        jacobian = (near.quantities[:size] - near.quantities[size:]) / widths
    return Maximum(landing, level, held, (hessian + hessian.T) / 2, jacobian.T, problem.noise)
