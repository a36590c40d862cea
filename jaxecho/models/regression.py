"""Any model's law, with parameters that differ from host to host by formulas."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, Self, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxecho.errors import InputError
from jaxecho.formulas.design import ModelMatrix
from jaxecho.messages import Message
from jaxecho.models.base import Model, ParameterSpace
from jaxecho.models.law import Hosts
from jaxecho.models.parameters import (
    BOUNDS,
    NEAR_ZERO,
    Declaration,
    Degeneracy,
    Domain,
    with_leaves,
)
from jaxecho.models.schemes import Scheme
from jaxecho.numerics.precision import numpy_for
from jaxecho.surveys.cells import Cells

EffectMeasure = Literal["rate ratio", "ratio", "odds ratio", "difference"]

_RATES = ("rate", "rate_scale")
_FIRST_SD = 0.5
_LARGEST_SD = 20.0


def parameter_name_in(law: Model, parameter: str) -> str | None:
    """The law's name for a parameter. `rate` and `rate_scale` stand for each other."""
    names = (parameter, *_RATES) if parameter in _RATES else (parameter,)
    return next((name for name in names if name in law.parameters), None)


def measure_of(law: Model, parameter: str) -> EffectMeasure:
    """What a coefficient on this parameter gives: its exponential, or itself as a difference."""
    domain = law.declarations[parameter].domain
    if domain is Domain.PROBABILITY or parameter == "zero_logit":
        return "odds ratio"
    if domain is Domain.REAL:
        return "ratio" if parameter == "log_mean" else "difference"
    return "rate ratio" if parameter in _RATES else "ratio"


class Regression(Model):
    """`law` is that of the reference host in a median flock.

    Each other host's parameters are shifted on their links: the logarithm of a positive one, the
    logit of a share, and the value itself of one that can be negative.
    """

    law: Model
    coefficients: tuple[ArrayLike, ...]
    flock_sd: tuple[Array | np.float64, ...]
    """Empty without flocks."""
    names: tuple[str, ...] = eqx.field(static=True)
    """The names of the coefficients, and then that of any spread between flocks."""
    varying: tuple[str, ...] = eqx.field(static=True)
    """The parameters that have a formula."""
    flock_parameter: str | None = eqx.field(static=True)

    @classmethod
    def of(cls, law: Model, design: ModelMatrix) -> "Regression":
        flock_formulas = [design.flock_formula] if design.flock_formula else []
        names = [coefficient.name for coefficient in design.coefficients]
        names += [f"{formula.flock}_sd" for formula in flock_formulas]
        if len({*names, *law.parameters}) < len(names) + len(law.parameters):
            raise InputError(Message("parameter.column_clash"))
        return cls(
            law,
            (np.float64(0),) * len(design.coefficients),
            (np.float64(_FIRST_SD),) * len(flock_formulas),
            tuple(names),
            tuple(formula.parameter for formula in design.formulas),
            flock_formulas[0].parameter if flock_formulas else None,
        )

    def shifts(
        self, matrix: Float[Any, "host column"], offsets: Float[Any, "host formula"]
    ) -> dict[str, Hosts]:
        """Each varying parameter's distance from the reference host's, on its link."""
        names = self.names[: len(self.coefficients)]
        shifts = {}
        for n, name in enumerate(self.varying):
            columns = [j for j, column in enumerate(names) if column.startswith(f"{name}:")]
            shifts[name] = offsets[:, n]
            if columns:
                values = jnp.stack([self.coefficients[j] for j in columns])
                shifts[name] += matrix[:, columns[0] : columns[-1] + 1] @ values
        return shifts

    def law_of_host(
        self, shifts: Mapping[str, Array], flock_score: ArrayLike, effort: ArrayLike | None = None
    ) -> Model:
        """`flock_score` is the flock's effect in standard deviations."""
        values = self.law.parameters
        declarations = self.law.declarations
        for name, shift in shifts.items():
            if name == self.flock_parameter:
                shift = shift + self.flock_sd[0] * flock_score
            value = values[name]
            domain = declarations[name].domain
            if domain is Domain.REAL:
                values[name] = value + shift
            elif domain is Domain.PROBABILITY:
                values[name] = value / (value + (1 - value) * jnp.exp(-shift))
            else:
                values[name] = value * jnp.exp(shift)
        law = with_leaves(self.law, values.values())
        return law if effort is None else cast(Model, law.thinned(effort))

    def member(self, group: int = 0) -> Model:
        return self.law

    @property
    def name(self) -> str:
        return self.law.name

    @property
    def parameters(self) -> dict[str, Any]:
        pairs = zip(self.names, self.coefficients + self.flock_sd, strict=True)
        return self.law.parameters | dict(pairs)

    @property
    def declarations(self) -> dict[str, Declaration]:
        domains = [Domain.REAL] * len(self.coefficients)
        domains += [Domain.NON_NEGATIVE] * len(self.flock_sd)
        return self.law.declarations | dict(zip(self.names, map(Declaration, domains), strict=True))

    @property
    def symbols(self) -> Mapping[str, str]:  # type: ignore[override]
        return self.law.symbols

    def log_prob_of_hosts(self, count: Hosts, age: Hosts) -> Hosts:
        raise InputError(Message("model.law_by_host"))

    def sample_hosts(self, key: PRNGKeyArray, age: Hosts) -> Hosts:
        raise InputError(Message("model.law_by_host"))

    def derived_quantities(self) -> dict[str, Array]:
        return self.law.derived_quantities()

    def check_scope(self) -> None:
        self.law.check_scope()

    def starting_values(self, cells: Cells) -> Sequence[Mapping[str, float]]:
        effects = dict(zip(self.names, [0.0] * len(self.coefficients) + [_FIRST_SD], strict=False))
        return [{**start, **effects} for start in self.law.starting_values(cells)]

    def coordinates(self) -> np.ndarray:
        # The likelihood is flat in the standard deviation at 0, but not in the variance.
        xp = numpy_for(self)
        spread = [xp.log1p(sd**2) for sd in self.flock_sd]
        return xp.array([*self.law.coordinates(), *self.coefficients, *spread])

    def at(self, coordinates: Array) -> Self:
        start = len(self.law.parameters)
        end = start + len(self.coefficients)
        spread = (jnp.sqrt(jnp.maximum(jnp.expm1(x), 1e-200)) for x in coordinates[end:])
        law = self.law.at(coordinates[:start])
        return with_leaves(self, [*jax.tree.leaves(law), *coordinates[start:end], *spread])

    def space(self, ages: np.ndarray) -> ParameterSpace:
        space = self.law.space(ages)
        names = list(self.law.parameters)
        bounds = (BOUNDS[Domain.REAL],) * len(self.coefficients)
        bounds += ((NEAR_ZERO, np.log1p(_LARGEST_SD**2)),) * len(self.flock_sd)
        kinks = {i: places for i, places in space.kinks.items() if names[i] not in self.varying}
        return ParameterSpace(space.lower, space.upper, kinks).extended(bounds)

    def degeneracies(self, ages: np.ndarray) -> Sequence[Degeneracy]:
        degeneracies = list(self.law.degeneracies(ages))
        for sd in self.flock_sd:
            name = self.names[-1]
            flock = name.removesuffix("_sd")
            reason = Message("degeneracy.equal_flocks", parameter=name, flock=flock)
            remedy = Message("degeneracy.equal_flocks_remedy", flock=flock)
            reached = sd**2 < NEAR_ZERO / 2
            degeneracies.append(
                Degeneracy(reached, "boundary", reason, remedy, {name: 0.0}, (name,))
            )
        return degeneracies

    def simplest_name(self) -> str:
        return self.law.simplest_name()

    def schemes(self) -> Sequence[Scheme]:
        return self.schemes_varying(())

    def schemes_varying(self, others: Iterable[str]) -> Sequence[Scheme]:
        varying = {*self.varying, *others}
        schemes = self.law.schemes()
        return [scheme for scheme in schemes if varying.isdisjoint(scheme.needs_constant)]

    def without_flocks(self) -> "Regression":
        names = self.names[: len(self.coefficients)]
        return dataclasses.replace(self, flock_sd=(), names=names, flock_parameter=None)
