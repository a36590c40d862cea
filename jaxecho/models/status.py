"""Models of infected or not, and what imperfect tests show of them."""

import abc
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxecho.errors import InputError
from jaxecho.messages import Message
from jaxecho.models.base import Model, ParameterSpace
from jaxecho.models.law import LEAST_FLOAT32_COMPLEMENT, Hosts, has_share_near_one
from jaxecho.models.parameters import (
    BOUNDS,
    NEAR_ZERO,
    Declaration,
    Degeneracy,
    Domain,
    with_leaves,
)
from jaxecho.models.schemes import Block, Scheme, Separable
from jaxecho.numerics.precision import is_float32, nan_unless, numpy_for
from jaxecho.surveys.cells import Cells
from jaxecho.surveys.survey import Survey

ACCURACIES = ("sensitivity", "specificity")
_LEAST_FLOAT32_SHARE = 1e-20
"""Terms of a smaller share may have underflowed."""
_LARGEST_FLOAT32_PARAMETER = 1e9


def _log_share(share: Hosts) -> Hosts:
    """The logarithm, with a finite gradient at 0, where a result is impossible."""
    return jnp.where(share <= 0, -jnp.inf, jnp.log(jnp.where(share <= 0, 1.0, share)))


def _log_of_either(is_first: Array, first: Hosts, second: Hosts) -> Hosts:
    """The logarithm of one of two shares. In float32 it is NaN unless they add up to 1."""
    share = jnp.where(is_first, first, second)
    if not is_float32():
        return _log_share(share)
    rest = jnp.where(is_first, second, first)
    log_share = jnp.where(rest < 0.5, jnp.log1p(-jnp.minimum(rest, 0.5)), _log_share(share))
    return nan_unless(jnp.abs(share + rest - 1) < 2e-6, log_share)


def _is_resolved_in_float32(model: Model, log_prob: Array) -> Array:
    least = jnp.where(has_share_near_one(model), LEAST_FLOAT32_COMPLEMENT, _LEAST_FLOAT32_SHARE)
    return log_prob > jnp.log(least)


class StatusModel(Model):
    """Infected or not. Any positive count stands for infected."""

    outcome: ClassVar[str] = "status"
    needs_counts: ClassVar[bool] = False

    @abc.abstractmethod
    def shares(self, age: Hosts) -> tuple[Hosts, Hosts]:
        """The chance of being infected and of not being, each accurate when it is small."""

    def log_prob_of_hosts(self, count: Hosts, age: Hosts) -> Hosts:
        return _log_of_either(count > 0, *self.shares(age))

    def log_prob_of_table(self, block: Block) -> Hosts:
        infected, clear = self.shares(block.ages)
        return _log_of_either(block.count > 0, infected[block.row], clear[block.row])

    def is_accurate_in_float32(self, count: Array, age: Array, log_prob: Array) -> Array:
        holds = super().is_accurate_in_float32(count, age, log_prob)
        holds &= jnp.abs(jnp.array(jax.tree.leaves(self))).max() <= _LARGEST_FLOAT32_PARAMETER
        return holds & _is_resolved_in_float32(self, log_prob)

    def schemes(self) -> Sequence[Scheme]:
        return (Separable(),)

    def sample_hosts(self, key: PRNGKeyArray, age: Hosts) -> Hosts:
        infected, clear = self.shares(age)
        status = jax.random.bernoulli(key, infected).astype(float)
        if is_float32():  # not `nan_unless`, since XLA takes False × NaN to be 0
            return jnp.where(jnp.abs(infected + clear - 1) < 1e-4, status, jnp.nan)
        return status

    def moments_of_hosts(self, age: Hosts) -> tuple[Hosts, Hosts]:
        infected, clear = self.shares(age)
        return infected, infected * clear

    @property
    def possible_results(self) -> float:
        return 2

    def for_survey(self, survey: Survey, mentioned: Iterable[str]) -> Model:
        if survey.tests or set(mentioned) & set(ACCURACIES):
            return imperfect_tests(self, tests=survey.tests)
        return self

    def objection(self, cells: Cells, outcome: str) -> tuple[str, str] | None:
        if (cells.count_upper > cells.count).any():
            return Message("model.range_from_zero"), Message("model.range_from_zero_remedy")
        return None


class PatternModel(Model):
    """The results of one test or several. Test i, if positive, adds 2^i to a host's "count"."""

    tests: tuple[str, ...] = eqx.field(static=True)

    born_uninfected: ClassVar[bool] = False
    zero_without_infection: ClassVar[tuple[str, ...] | None] = None

    @abc.abstractmethod
    def pattern_shares(self, age: Hosts) -> Float[Array, "host pattern"]: ...

    @property
    def outcome(self) -> str:  # type: ignore[override]
        return "tests" if len(self.tests) > 1 else "status"

    @property
    def needs_counts(self) -> bool:  # type: ignore[override]
        return len(self.tests) > 1

    @property
    def possible_results(self) -> float:
        return 2 ** max(len(self.tests), 1)

    def log_prob_of_hosts(self, count: Hosts, age: Hosts) -> Hosts:
        pattern = count if self.needs_counts else jnp.minimum(count, 1)
        is_shown = pattern[:, None] == np.arange(self.possible_results, dtype=float)[None]
        shares = self.pattern_shares(age)
        share = jnp.sum(jnp.where(is_shown, shares, 0.0), axis=1)
        if is_float32():
            return _log_of_either(jnp.array(True), share, jnp.sum(shares, axis=1, where=~is_shown))
        return _log_share(share)

    def sample_hosts(self, key: PRNGKeyArray, age: Hosts) -> Hosts:
        cumulative = jnp.cumsum(self.pattern_shares(age), axis=1)[:, :-1]
        uniform = jax.random.uniform(key, age.shape)
        return jnp.sum(cumulative <= uniform[:, None], axis=1).astype(float)

    def objection(self, cells: Cells, outcome: str) -> tuple[str, str] | None:
        if (outcome == "tests") != self.needs_counts or (cells.count_upper > cells.count).any():
            tests = self.tests or [Message("model.one_test")]
            return Message("model.needs_tests", tests=tests), Message("model.needs_tests_remedy")
        return None


class Tested(PatternModel):
    """Tests that err independently, given a host's true status (Hui and Walter, 1980).

    Sensitivity is searched as a share of the way from 1 − specificity to 1. Every test is then
    better than chance, which rules out the mirror image in which infected and clear swap.
    """

    curve: StatusModel
    accuracy: tuple[Any, ...]
    """Each test's sensitivity, and then its specificity."""

    @property
    def name(self) -> str:
        tests = f"{len(self.tests)} imperfect tests" if self.tests else "1 imperfect test"
        return f"{self.curve.name} with {tests}"

    @property
    def needs_ages(self) -> bool:  # type: ignore[override]
        return self.curve.needs_ages

    @property
    def block_size(self) -> int:  # type: ignore[override]
        return min(self.curve.block_size, 4096)

    @property
    def scores_in_float32(self) -> bool:  # type: ignore[override]
        return self.curve.scores_in_float32

    def is_accurate_in_float32(self, count: Array, age: Array, log_prob: Array) -> Array:
        holds = self.curve.is_accurate_in_float32(count, age, log_prob)
        return holds & _is_resolved_in_float32(self, log_prob)

    @property
    def accuracy_names(self) -> list[str]:
        suffixes = [f".{test}" for test in self.tests] or [""]
        return [kind + suffix for suffix in suffixes for kind in ACCURACIES]

    @property
    def parameters(self) -> dict[str, Any]:
        return self.curve.parameters | dict(zip(self.accuracy_names, self.accuracy, strict=True))

    @property
    def declarations(self) -> dict[str, Declaration]:
        accuracy = dict.fromkeys(self.accuracy_names, Declaration(Domain.PROBABILITY))
        return self.curve.declarations | accuracy

    def pattern_shares(self, age: Hosts) -> Float[Array, "host pattern"]:
        accuracy = jnp.stack(self.accuracy)
        sensitivity, specificity = accuracy[None, ::2], accuracy[None, 1::2]
        patterns = np.arange(int(self.possible_results))[:, None]
        positive = (patterns >> np.arange(sensitivity.size)) % 2 == 1
        if_infected = jnp.prod(jnp.where(positive, sensitivity, 1 - sensitivity), axis=1)
        if_clear = jnp.prod(jnp.where(positive, 1 - specificity, specificity), axis=1)
        infected, clear = self.curve.shares(age)
        return jnp.outer(infected, if_infected) + jnp.outer(clear, if_clear)

    def starting_values(self, cells: Cells) -> Sequence[Mapping[str, float]]:
        guesses = [(0.85, 0.95), (0.5, 0.98), (0.95, 0.75)][: 3 if self.tests else 1]
        return [
            {**curve, **dict(zip(self.accuracy_names, guess * len(self.accuracy), strict=False))}
            for curve in self.curve.starting_values(cells)
            for guess in guesses
        ]

    def coordinates(self) -> np.ndarray:
        xp = numpy_for(self)
        sensitivity, specificity = xp.array(self.accuracy, float).reshape(-1, 2).T
        share = 1 - (1 - sensitivity) / xp.maximum(specificity, NEAR_ZERO)
        return xp.append(self.curve.coordinates(), xp.column_stack([share, specificity]))

    def at(self, coordinates: Array) -> Self:
        accuracy = jnp.asarray(coordinates)[-len(self.accuracy) :]
        accuracy = accuracy.at[::2].set(1 - (1 - accuracy[::2]) * accuracy[1::2])
        curve = self.curve.at(coordinates[: -len(self.accuracy)])
        return with_leaves(self, [*jax.tree.leaves(curve), *accuracy])

    def space(self, ages: np.ndarray) -> ParameterSpace:
        return self.curve.space(ages).extended((BOUNDS[Domain.PROBABILITY],) * len(self.accuracy))

    def degeneracies(self, ages: np.ndarray) -> Sequence[Degeneracy]:
        degeneracies = list(self.curve.degeneracies(ages))
        names = self.accuracy_names
        for name, value in zip(names, self.accuracy, strict=True):
            degeneracies += share_degeneracies(name, value)
        reasons = [Message("degeneracy.useless_test", parameter=test) for test in self.tests]
        remedy = Message("degeneracy.useless_test_remedy")
        for i, reason in enumerate(reasons or [Message("degeneracy.useless_only_test")]):
            is_useless = self.accuracy[2 * i] + self.accuracy[2 * i + 1] < 1 + 2 * NEAR_ZERO
            values = {names[2 * i]: np.nan}
            degeneracies.append(Degeneracy(is_useless, "boundary", reason, remedy, values))
        return degeneracies


def share_degeneracies(name: str, value: Array) -> list[Degeneracy]:
    """The degeneracies of a probability at 0 and at 1."""
    remedy = Message("degeneracy.share_at_end_remedy")
    degeneracies = []
    for end, reached in ((0.0, value < 1.5 * NEAR_ZERO), (1.0, value > 1 - 1.5 * NEAR_ZERO)):
        reason = Message("degeneracy.share_at_end", parameter=name, end=end)
        degeneracies.append(Degeneracy(reached, "boundary", reason, remedy, {name: end}, (name,)))
    return degeneracies


def imperfect_tests(curve: Model, *, tests: Sequence[str] = ()) -> Model:
    """A prevalence model as tests would show it.

    A test is positive with the chance sensitivity × prevalence + (1 − specificity) × (1 −
    prevalence).

    Args:
        curve: A model of infected or not.
        tests: Their names, if there are several.

    Returns:
        The model, with the further parameters `sensitivity` and `specificity`, or
        `sensitivity.NAME` and `specificity.NAME`. All start at 1; set them with `replace`.

    Raises:
        InputError: If the curve is a model of counts.
    """
    if not isinstance(curve, StatusModel):
        raise InputError(Message("model.tests_need_status"))
    names = tuple(tests) if len(tests) > 1 else ()
    return Tested(names, curve, (np.float64(1),) * 2 * max(len(names), 1))
