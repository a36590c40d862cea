"""Surveys that share no cells: each is laid out by itself, and those of one shape are stacked."""

import collections
from collections.abc import Hashable, Iterator, Sequence
from typing import TYPE_CHECKING

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxecho.inference.likelihood.layout import Likelihood
from jaxecho.numerics.batching import pad, padded_size
from jaxecho.replicates import hardware

if TYPE_CHECKING:
    from jaxecho.inference.search.problem import Problem

_SURVEYS_ON_A_CPU = 8
_COPIES_OF_A_LAYOUT = 4  # in a padded stack, for the search that uses it, and at a finer level


def _is_shared(path: tuple[object, ...]) -> bool:
    """A scheme's constants are the same for every survey."""
    return jax.tree_util.GetAttrKey("constants") in path


class Stacked(eqx.Module):
    """A `Stack` of surveys with a likelihood each, whose arrays lie along a first axis."""

    likelihoods: Likelihood
    hosts: Float[Array | np.ndarray, "survey cell"]

    @classmethod
    def of(cls, layouts: Sequence[tuple[Likelihood, np.ndarray]]) -> "Stacked":
        size = padded_size(len(layouts), _SURVEYS_ON_A_CPU)

        def stack(path: tuple[object, ...], *leaves: PyTree) -> PyTree:
            return leaves[0] if _is_shared(path) else pad(np.stack(leaves), size)

        return jax.device_put(cls(*jax.tree.map_with_path(stack, *layouts)))

    def survey(self, number: Array) -> tuple[Likelihood, Float[Array, " cell"]]:
        def pick(path: tuple[object, ...], leaf: Array) -> Array:
            return leaf if _is_shared(path) else jnp.asarray(leaf)[number]

        return jax.tree.map_with_path(pick, (self.likelihoods, self.hosts))


class SeparateSurveys:
    """Problems with one model and different cells. A level is laid out only where it is needed."""

    def __init__(self, problems: Sequence["Problem"]) -> None:
        self.problems = problems
        self._stacks: dict[int, list[tuple[Stacked, np.ndarray]]] = collections.defaultdict(list)
        """By level: each stack, and the numbers of its surveys in increasing order."""

    @staticmethod
    def batch_size(problem: "Problem", level: int) -> int:
        """How many surveys like this one to give each device at a time."""
        with hardware.on_host():
            leaves = jax.tree.leaves_with_path(problem.likelihood(level))
        size = sum(leaf.nbytes for path, leaf in leaves if not _is_shared(path))
        copies = _COPIES_OF_A_LAYOUT * len(hardware.devices())  # every device holds every stack
        return hardware.batch_size(_SURVEYS_ON_A_CPU, copies * size)

    def stacks(
        self, level: int, numbers: np.ndarray
    ) -> Iterator[tuple[Stacked, np.ndarray, np.ndarray]]:
        """Each stack that is needed, the indices of the `numbers` in it, and their places there."""
        stacks = self._stacks[level]
        lacking = set(numbers.tolist()).difference(*(members.tolist() for _, members in stacks))
        stacks += self._stacked(level, sorted(lacking))
        for stack, members in stacks:
            if (rows := np.flatnonzero(np.isin(numbers, members))).size:
                yield stack, rows, np.searchsorted(members, numbers[rows])

    def _stacked(self, level: int, numbers: Sequence[int]) -> list[tuple[Stacked, np.ndarray]]:
        by_shape: dict[Hashable, dict[int, tuple[Likelihood, np.ndarray]]] = {}
        with hardware.on_host():
            for number in numbers:
                problem = self.problems[number]
                likelihood = problem._lay_out(level)
                leaves, structure = jax.tree.flatten(likelihood)
                alike = by_shape.setdefault((structure, *map(np.shape, leaves)), {})
                alike[number] = likelihood, pad(problem.copies, likelihood.size, 0.0)
        return [(Stacked.of([*alike.values()]), np.array([*alike])) for alike in by_shape.values()]
