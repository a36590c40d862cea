"""A multitype Markov branching process, defined by its events."""

import abc
import dataclasses
from collections.abc import Mapping, Sequence
from typing import Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxecho.errors import InputError, suggest
from jaxecho.messages import Message
from jaxecho.numerics.precision import is_traced
from jaxecho.settings import Settings

MOST_TYPES = 50
MOST_OFFSPRING, MOST_INDIVIDUALS = 1_000_000, 10**12


class Population(eqx.Module):
    """Individuals of several types, changed by events that each replace one by its offspring."""

    types: tuple[str, ...] = eqx.field(static=True)
    parents: tuple[int, ...] = eqx.field(static=True, repr=False)
    offspring: tuple[tuple[int, ...], ...] = eqx.field(static=True, repr=False)
    start: Float[Array, " type"]

    @abc.abstractmethod
    def _event_rates(self, state: Float[Array, " type"]) -> Float[Array, " event"]: ...

    @abc.abstractmethod
    def branching(self) -> "BranchingProcess":
        """The process in which individuals do not compete."""

    def _caveats(self) -> list[str]:
        """What a reader of the branching law should know about this population."""
        return []


def definition_of_population(population: Population) -> list[object]:
    """All that tells this population from another."""
    return [getattr(population, field.name) for field in dataclasses.fields(population)]


def changes_of(population: Population) -> np.ndarray:
    """What each event adds to each type."""
    return np.array(population.offspring) - np.eye(len(population.types))[list(population.parents)]


def checked_start(start: object, types: Sequence[str], most: Sequence[int]) -> np.ndarray:
    table = Settings(start, "start", types)
    numbers = [table.whole(name, 0, bound, 0) for name, bound in zip(types, most, strict=True)]
    if not any(numbers):
        raise InputError(Message("extinction.empty_start", key="start"))
    return np.array(numbers, float)


class BranchingProcess(Population):
    """Individuals of several types, which act independently at constant rates.

    Its `rates` are its one leaf, so results can be differentiated in them.

    Args:
        events: Each is (type, rate, offspring). At its rate, per unit of time, it replaces one
            individual of that type by the offspring, a mapping from types to numbers. A parent that
            carries on is among its own offspring.
        start: The number of each type at time 0.

    Raises:
        InputError: If a rate or a number is impossible, or a type is unknown.
    """

    rates: Float[Array, " event"]

    def __init__(
        self,
        events: Sequence[tuple[str, ArrayLike, Mapping[str, int]]],
        *,
        start: Mapping[str, int],
    ) -> None:
        if not events or any(len(event) != 3 for event in events):
            raise InputError(Message("extinction.no_events"))
        self.types = tuple(dict.fromkeys(str(event[0]) for event in events))
        if (count := len(self.types)) > MOST_TYPES:
            raise InputError(Message("extinction.too_many_types", types=count, most=MOST_TYPES))
        rates = []
        offspring = []
        for n, (_, rate, born) in enumerate(events, 1):
            rates.append(Settings({"rate": rate}, f"event[{n}]", ["rate"]).number("rate", lowest=0))
            key = f"event[{n}].offspring"
            for name in born.keys() - set(self.types) if isinstance(born, Mapping) else ():
                hint = suggest(str(name), self.types)
                raise InputError(Message("extinction.unknown_type", key=key, name=name, hint=hint))
            table = Settings(born, key, self.types)
            offspring.append(tuple(table.whole(name, 0, MOST_OFFSPRING, 0) for name in self.types))
        self.parents = tuple(self.types.index(str(event[0])) for event in events)
        self.offspring = tuple(offspring)
        self.rates = jnp.stack(rates) if is_traced(rates) else np.array(rates)  # type: ignore[assignment]
        self.start = checked_start(start, self.types, [MOST_INDIVIDUALS] * len(self.types))  # type: ignore[assignment]

    def _event_rates(self, state: Array) -> Array:
        return self.rates * state[np.array(self.parents)]

    def branching(self) -> Self:
        """Itself. A `DogSheepChain` gives its approximation here."""
        return self

    def mean_matrix(self) -> Float[Array, "type type"]:
        """B: the rate at which one individual of the row's type adds to the column's."""
        parents = np.eye(len(self.types))[list(self.parents)]
        return jnp.matmul(parents.T, self.rates[:, None] * changes_of(self))


def may_be_positive(values: Array) -> np.ndarray:
    """Traced values are taken to be positive."""
    return np.ones(len(values), bool) if is_traced(values) else np.asarray(values) > 0


def descendants(process: BranchingProcess) -> np.ndarray:
    """Whether the row's type can give rise to the column's, in any number of generations."""
    happens = may_be_positive(process.rates)
    reach = np.eye(len(process.types))
    np.add.at(reach, np.array(process.parents)[happens], np.array(process.offspring)[happens])
    return np.linalg.matrix_power(reach > 0, len(process.types))
