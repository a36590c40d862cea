"""Hosts that move between states at constant rates, each state showing certain test results."""

import dataclasses
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray, PyTree

from jaxecho.errors import InputError
from jaxecho.messages import Message, listed
from jaxecho.models.base import Model
from jaxecho.models.law import Hosts
from jaxecho.models.parameters import Declaration, Domain
from jaxecho.models.schemes import Block, Scheme, Scores
from jaxecho.models.status import PatternModel
from jaxecho.numerics.precision import is_float32
from jaxecho.settings import Settings, read_settings
from jaxecho.surveys.cells import Cells
from jaxecho.surveys.survey import Survey
from jaxecho.surveys.validation import MOST_TESTS

MOST_STATES, MOST_RATES = 20, 20
_STARTS = 8
_MOST_FLOAT32_MOVES = 300
"""The error of a matrix exponential grows with age × the sum of the rates."""


class Compartments(PatternModel):
    """The shares of the states at age t are those at birth times exp(Qt)."""

    rates: tuple[ArrayLike, ...]
    title: str = eqx.field(static=True)
    rate_names: tuple[str, ...] = eqx.field(static=True)
    states: tuple[tuple[str, tuple[str, ...]], ...] = eqx.field(static=True)
    """Each state's name, and the tests that are positive in it."""
    birth: tuple[float, ...] = eqx.field(static=True)
    flows: tuple[tuple[int, int, str | float], ...] = eqx.field(static=True)

    block_size: ClassVar[int] = 256

    @property
    def name(self) -> str:
        return self.title

    @property
    def parameters(self) -> dict[str, Any]:
        return dict(zip(self.rate_names, self.rates, strict=True))

    @property
    def declarations(self) -> dict[str, Declaration]:
        return dict.fromkeys(self.rate_names, Declaration(Domain.NON_NEGATIVE))

    @property
    def patterns(self) -> np.ndarray:
        """Each state's test results, with one bit for each test."""
        bits = {test: 2**i for i, test in enumerate(self.tests)}
        return np.array([sum(bits[test] for test in positive) for _, positive in self.states])

    def pattern_shares(self, age: Hosts) -> Float[Array, "host pattern"]:
        identity = np.eye(len(self.states))
        rates = self.parameters
        generator = jnp.zeros_like(identity)
        for source, target, rate in self.flows:
            move = np.outer(identity[source], identity[target] - identity[source])
            generator += (rates[rate] if isinstance(rate, str) else rate) * move
        transitions = jax.scipy.linalg.expm(age[:, None, None] * generator[None], max_squarings=34)
        shows = (self.patterns[:, None] == np.arange(self.possible_results)).astype(float)
        return jnp.einsum("i,hij,jp->hp", np.array(self.birth), transitions, shows)

    def sample_hosts(self, key: PRNGKeyArray, age: Hosts) -> Hosts:
        patterns = super().sample_hosts(key, age)
        if not is_float32():
            return patterns
        rates = (self.parameters[x] if isinstance(x, str) else x for _, _, x in self.flows)
        return jnp.where(age * sum(rates) <= _MOST_FLOAT32_MOVES, patterns, jnp.nan)

    def for_survey(self, survey: Survey, mentioned: Iterable[str]) -> Model:
        if not survey.tests:
            return self
        spellings = {test.casefold(): test for test in self.tests}
        columns = [test.casefold() for test in survey.tests]
        if sorted(spellings) != sorted(columns):
            lists = {"tests": listed(self.tests), "columns": listed(survey.tests)}
            raise InputError(Message("compartments.other_tests", model=self.name, **lists))
        return dataclasses.replace(self, tests=tuple(spellings[column] for column in columns))

    def objection(self, cells: Cells, outcome: str) -> tuple[str, str] | None:
        if objection := super().objection(cells, outcome):
            return objection
        for pattern in np.setdiff1d(cells.count, self.patterns).astype(int):
            positive = listed([test for i, test in enumerate(self.tests) if pattern >> i & 1])
            tests = positive or Message("compartments.no_test")
            reason = Message("compartments.pattern_without_state", tests=tests)
            return reason, Message("compartments.pattern_without_state_remedy")
        return None

    def starting_values(self, cells: Cells) -> Sequence[Mapping[str, float]]:
        log_rates = np.random.default_rng(0).uniform(-2, 2.5, (_STARTS, len(self.rates)))
        log_rates[0] = 0
        starts = np.exp(log_rates) / max(cells.mean(cells.age), 0.01)
        return [dict(zip(self.rate_names, start, strict=True)) for start in starts]

    def schemes(self) -> Sequence[Scheme]:
        return (_ByAge(),)

    def tables(self) -> dict[str, Any]:
        """The model as the tables that `read_compartments` reads."""
        names = [name for name, _ in self.states]
        return {
            "name": self.title,
            "tests": list(self.tests),
            "states": {name: list(positive) for name, positive in self.states},
            "birth": dict(zip(names, self.birth, strict=True)),
            "flow": [{"from": names[a], "to": names[b], "rate": rate} for a, b, rate in self.flows],
            "rates": self.parameters,
        }


@dataclasses.dataclass(frozen=True)
class _ByAge(Scheme):
    """One matrix exponential for each distinct age."""

    tabulates: ClassVar[bool] = True

    def score(self, model: Model, block: Block, constants: PyTree, prepared: PyTree) -> Scores:
        shares = model.pattern_shares(block.ages)[block.row, block.count.astype(int)]
        return jnp.log(jnp.maximum(shares, 1e-300)), jnp.ones(shares.shape, bool)


def read_compartments(source: str | os.PathLike[str] | Mapping[str, Any]) -> Model:
    """Read a model in which hosts flow between states, and tests show some of those states.

    Args:
        source: A TOML file, "example:maternal_antibodies", or a mapping of the same tables. Rates
            are per year.

    Returns:
        A model to pass to `fit`.

    Raises:
        InputError: If the tables cannot be used. The message names the key.
    """
    if isinstance(source, Mapping):
        return _from_tables(source, Path())
    return read_settings(source, Path(__file__).with_name("examples"), _from_tables)


def _read_names(table: Settings, key: str) -> tuple[str, ...]:
    names = table.get(key)
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise table.error(key, Message("compartments.not_names"))
    return tuple(dict.fromkeys(names))


def _from_tables(tables: Mapping[str, object], folder: Path) -> Compartments:
    top = Settings(tables, "", ("name", "tests", "states", "birth", "flow", "rates"))
    tests = _read_names(top, "tests")
    state_entries = top.get("states")
    state_names = state_entries if isinstance(state_entries, Mapping) else ()
    state_table = Settings(state_entries, "states", state_names)
    positives = {name: _read_names(state_table, name) for name in state_table.entries}
    if not (1 <= len(tests) <= MOST_TESTS and 2 <= len(positives) <= MOST_STATES):
        raise InputError(Message("compartments.wrong_size", tests=MOST_TESTS, states=MOST_STATES))
    for name, positive in positives.items():
        for unknown in set(positive) - set(tests):
            raise state_table.error(name, Message("compartments.unknown_test", test=unknown))

    birth_entry = top.get("birth", next(iter(positives)))
    birth_shares = {birth_entry: 1} if isinstance(birth_entry, str) else birth_entry
    birth_table = Settings(birth_shares, "birth", positives)
    birth = tuple(float(birth_table.number(name, 0.0, lowest=0, highest=1)) for name in positives)
    if abs(sum(birth) - 1) > 1e-9:
        raise top.error("birth", Message("compartments.birth_total", total=sum(birth)))

    flows = tuple(
        _read_flow(Settings(entry, f"flow[{n}]", ("from", "to", "rate")), list(positives))
        for n, entry in enumerate(top.tables("flow"), 1)
    )
    rate_names = tuple(dict.fromkeys(rate for _, _, rate in flows if isinstance(rate, str)))
    if not 1 <= len(rate_names) <= MOST_RATES:
        raise top.error("flow", Message("compartments.rate_count", most=MOST_RATES))
    rate_table = Settings(top.get("rates", {}), "rates", rate_names)
    rates = tuple(rate_table.number(name, 0.5, lowest=0, highest=1e8) for name in rate_names)
    title = str(top.get("name", "compartments"))
    return Compartments(tests, rates, title, rate_names, tuple(positives.items()), birth, flows)


def _read_flow(table: Settings, states: list[str]) -> tuple[int, int, str | float]:
    source, target = (states.index(table.choice(end, states)) for end in ("from", "to"))
    if source == target:
        raise table.error("to", Message("compartments.flow_to_itself"))
    if not isinstance(rate := table.get("rate"), str):
        return source, target, float(table.number("rate", lowest=0, highest=1e8))
    if not rate.isidentifier():
        raise table.error("rate", Message("compartments.bad_rate"))
    return source, target, rate
