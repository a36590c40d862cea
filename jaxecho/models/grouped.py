"""One model for several groups of hosts, with each parameter shared or separate."""

import dataclasses
import functools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, PRNGKeyArray, PyTreeDef

from jaxecho.errors import InputError, suggest
from jaxecho.messages import Message
from jaxecho.models.base import Model, ParameterSpace
from jaxecho.models.law import Hosts
from jaxecho.models.parameters import Declaration, Degeneracy, with_leaves
from jaxecho.models.schemes import Scheme
from jaxecho.surveys.cells import Cells

MOST_GROUPS = 30

Entry = TypeVar("Entry")


class Grouped(Model):
    """A separate parameter is named like `rate[north]`. `member` gives one group's model."""

    values: tuple[ArrayLike, ...]
    structure: PyTreeDef = eqx.field(static=True)
    labels: tuple[str, ...] = eqx.field(static=True)
    shared: tuple[str, ...] = eqx.field(static=True)

    @classmethod
    def of(cls, model: Model, labels: Sequence[str], shared: Iterable[str]) -> "Grouped":
        shared = frozenset([shared] if isinstance(shared, str) else shared)
        for name in shared - model.parameters.keys():
            hint = suggest(name, model.parameters)
            raise InputError(Message("model.cannot_share", model=model.name, name=name, hint=hint))
        if not 2 <= len(labels) <= MOST_GROUPS:
            raise InputError(Message("model.group_count", most=MOST_GROUPS, groups=len(labels)))
        empty = cls((), jax.tree.structure(model), tuple(labels), tuple(sorted(shared)))
        return dataclasses.replace(empty, values=tuple(empty.merge([model] * len(labels)).values()))

    @property
    def base(self) -> Model:
        return jax.tree.unflatten(self.structure, [np.float64(0.5)] * self.structure.num_leaves)

    def name_in_group(self, name: str, group: int) -> str:
        return name if name in self.shared else f"{name}[{self.labels[group]}]"

    def _merge_named(self, members: Sequence[Mapping[str, Entry]]) -> dict[str, Entry]:
        """One entry for each of this model's names. A shared one is the first group's."""
        merged: dict[str, Entry] = {}
        for name in members[0]:
            for group, member in enumerate(members):
                merged.setdefault(self.name_in_group(name, group), member[name])
        return merged

    def merge(self, members: Sequence[Model]) -> dict[str, Any]:
        return self._merge_named([member.parameters for member in members])

    def _positions(self, group: int) -> np.ndarray:
        names = list(self.declarations)
        in_group = (self.name_in_group(name, group) for name in self.base.parameters)
        return np.array([names.index(name) for name in in_group])

    def _merge_vectors(self, vectors: Sequence[np.ndarray]) -> np.ndarray:
        named = [dict(zip(self.base.parameters, vector, strict=True)) for vector in vectors]
        return np.array(list(self._merge_named(named).values()))

    def member(self, group: int | str) -> Model:
        """The model of one group, by its label or its position."""
        position = self.labels.index(group) if isinstance(group, str) else group
        return with_leaves(self.base, (self.values[i] for i in self._positions(position)))

    def members(self) -> Sequence[Model]:
        return [self.member(group) for group in range(len(self.labels))]

    @property
    def name(self) -> str:
        is_pooled = set(self.shared) == self.base.parameters.keys()
        return self.base.name if is_pooled else Message("model_name.by_group", model=self.base.name)

    @property
    def parameters(self) -> dict[str, Any]:
        return dict(zip(self.declarations, self.values, strict=True))

    @property
    def declarations(self) -> dict[str, Declaration]:
        return self._merge_named([self.base.declarations] * len(self.labels))

    def log_prob_of_hosts(self, count: Hosts, age: Hosts) -> Hosts:
        raise InputError(Message("model.law_by_group", method="log_prob"))

    def sample_hosts(self, key: PRNGKeyArray, age: Hosts) -> Hosts:
        raise InputError(Message("model.law_by_group", method="sample"))

    def derived_quantities(self) -> dict[str, Array]:
        return self._merge_named([member.derived_quantities() for member in self.members()])

    def check_scope(self) -> None:
        for member in self.members():
            member.check_scope()

    def starting_values(self, cells: Cells) -> Sequence[Mapping[str, float]]:
        base = self.base
        groups = range(len(self.labels))
        by_group = [cells.where(cells.group == group) for group in groups]
        starts = [base.starting_values(subset if subset.infected else cells) for subset in by_group]
        pooled = [self._merge_named([start] * len(groups)) for start in base.starting_values(cells)]
        return pooled + [self._merge_named(members) for members in zip(*starts, strict=False)]

    def coordinates(self) -> np.ndarray:
        # A separate parameter is read back against the first group's shared coordinates.
        return self._merge_vectors([member.coordinates() for member in self.members()])

    def at(self, coordinates: Array) -> Self:
        groups = range(len(self.labels))
        members = [self.base.at(jnp.asarray(coordinates)[self._positions(g)]) for g in groups]
        return with_leaves(self, self.merge(members).values())

    def space(self, ages: np.ndarray) -> ParameterSpace:
        space = self.base.space(ages)
        groups = range(len(self.labels))
        lower = self._merge_vectors([space.lower] * len(groups))
        upper = self._merge_vectors([space.upper] * len(groups))
        kinks = {
            int(self._positions(g)[axis]): places
            for axis, places in space.kinks.items()
            for g in groups
        }
        return ParameterSpace(lower, upper, kinks)

    def degeneracies(self, ages: np.ndarray) -> Sequence[Degeneracy]:
        degeneracies = []
        for group, (label, member) in enumerate(zip(self.labels, self.members(), strict=True)):
            rename = functools.partial(self.name_in_group, group=group)
            for inner in member.degeneracies(ages):
                reason = Message("degeneracy.in_group", group=label, reason=inner.reason)
                values = {rename(name): value for name, value in inner.values.items()}
                fixed = tuple(map(rename, inner.unless_fixed))
                degeneracies.append(
                    dataclasses.replace(inner, reason=reason, values=values, unless_fixed=fixed)
                )
        return degeneracies

    def schemes(self) -> Sequence[Scheme]:
        return self.base.schemes()
