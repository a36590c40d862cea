"""The keys of scenarios and studies. Each is declared once, on the field that holds its value.

The reader, the writer, draws, elasticities, priors, the manual's tables and the JSON Schemas all
come from the declarations. After changing one, run experiments/key_reference.py.
"""

import dataclasses
import functools
from collections.abc import Container, Iterable, Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax

from jaxecho.messages import Message
from jaxecho.models.parameters import Domain, walk_parameters
from jaxecho.numerics.precision import nan_unless
from jaxecho.settings import LARGEST, Settings, field_names

NUMERIC_UNITS = ("share", "years", "number", "whole")
_PLAIN_UNITS = (*NUMERIC_UNITS, "flag", "text", "choice")
_RANGE_OF_DOMAIN: dict[Domain, dict[str, Any]] = {
    Domain.POSITIVE: {"positive": True},
    Domain.NON_NEGATIVE: {},
    Domain.PROBABILITY: {"highest": 1},
    Domain.REAL: {"lowest": -LARGEST},
}


class UniformRange(NamedTuple):
    """Any value between the two ends is taken to be equally likely."""

    low: float
    high: float

    @property
    def middle(self) -> float:
        return (self.low + self.high) / 2


@dataclasses.dataclass(frozen=True, eq=False)
class Key:
    """All that is known of one key of a table."""

    unit: str
    """One of `_PLAIN_UNITS`; or a form that its table's reader handles, such as "date"."""
    help: str = ""
    """A phrase for the manual and for editors. Like `--help`, it is in English."""
    _: dataclasses.KW_ONLY
    lowest: float = 0
    highest: float = LARGEST
    """For a list of tables, the most entries."""
    positive: bool = False
    choices: tuple[str, ...] = ()
    keys: Mapping[str, "Key"] = dataclasses.field(default_factory=dict)
    """Of a table, or of every table in a list."""
    is_list: bool = False
    is_range: bool = False
    """Whether it is read as a `UniformRange`, from one number or from two ends."""
    default: Any = None
    absent: str = ""
    """In words, what holds if it is left out. With neither this nor a default, it is required."""
    explicit: bool = False
    """Whether it is written even at its default. A new key is not, so stored hashes stay valid."""
    static: bool = False
    """Whether it is a Python value in the pytree's structure, and not a leaf."""
    drawable: bool = True
    in_r0: bool = False
    """Whether R₀ depends on it, so that it has an elasticity."""
    searchable: bool = False
    """Whether a plan may be given a range for it."""
    prior: str | None = None
    """Its default prior in a study of records. Without one, it is estimated only if given one."""
    prior_with_counts: str | None = None
    """Takes the place of `prior` if the study has a survey of counts for this table."""
    fit_range: tuple[float, float] | None = None
    """What priors are cut to, if not its whole range. This or a prior lets it be fitted."""
    usual: float | None = None
    """Its value in a study that has no prior for it. Without one, `prior` is never switched off."""

    def __post_init__(self) -> None:
        if self.unit == "share":
            object.__setattr__(self, "highest", min(self.highest, 1))
        if self.usual is None:
            object.__setattr__(self, "usual", self.default)

    @property
    def is_required(self) -> bool:
        return self.default is None and not self.absent

    @property
    def is_fittable(self) -> bool:
        return bool(self.prior or self.prior_with_counts or self.fit_range)

    def read(self, table: Settings, name: str) -> Any:
        """The checked value under `name`. A traced one cannot be refused, and becomes NaN."""
        if name not in table and not self.is_required and (self.static or self.default is None):
            return self.default
        match self.unit:
            case "flag":
                return table.flag(name, self.default)
            case "text":
                text = table.get(name, self.default)
                return text if isinstance(text, Message) else str(text)
            case "choice":
                return table.choice(name, self.choices, self.default)
            case "whole":
                return table.whole(name, int(self.lowest), int(self.highest), self.default)
        return self._read_range(table, name) if self.is_range else self._read_numbers(table, name)

    def _read_range(self, table: Settings, name: str) -> UniformRange:
        if not isinstance(entry := table.get(name), Mapping):
            return UniformRange(*[self._read_numbers(table, name)] * 2)
        ends = Settings(entry, table.path_of(name), ("from", "to"))
        low, high = (float(ends.number(end, **self._bounds)) for end in ("from", "to"))
        if low > high:
            raise table.refusal(name, "scenario.backward_range", low=low, high=high)
        return UniformRange(low, high)

    @functools.cached_property
    def _bounds(self) -> dict[str, Any]:
        lowest = None if self.positive else self.lowest
        return {"lowest": lowest, "highest": self.highest, "is_time": self.unit == "years"}

    def _read_numbers(self, table: Settings, name: str) -> Any:
        if self.is_list:
            value = table.numbers(name, **self._bounds)
        else:
            value = table.number(name, self.default, **self._bounds)
        if isinstance(value, jax.core.Tracer):
            is_high_enough = value > 0 if self.positive else value >= self.lowest
            value = nan_unless(is_high_enough & (value <= self.highest), value)
        return float(value) if self.static else value

    def is_written(self, value: object) -> bool:
        if self.default is None or self.explicit or isinstance(value, jax.core.Tracer):
            return True
        return bool(getattr(value, "ndim", False) or value != self.default)


def declare(unit: str, help: str, **options: Any) -> Any:
    """Make a field a key of its class's table. The arguments are those of `Key`."""
    key = Key(unit, help, **options)
    default = dataclasses.MISSING if key.is_required else key.default
    return eqx.field(static=key.static, default=default, metadata={"key": key})


def declare_static(unit: str, help: str, *, drawable: bool = False, **options: Any) -> Any:
    """`declare` for a field that JAX never traces."""
    return declare(unit, help, static=True, drawable=drawable, **options)


def keys_of(holder: object) -> dict[str, Key]:
    """The keys that a class or an instance declares, in the order of its fields."""
    return _keys_of_class(holder if isinstance(holder, type) else type(holder))


@functools.cache
def _keys_of_class(holder: type) -> dict[str, Key]:
    fields = dataclasses.fields(holder)
    return {field.name: field.metadata["key"] for field in fields if "key" in field.metadata}


def parameter_keys(law: eqx.Module, **described: Key) -> dict[str, Key]:
    """A key for each parameter of a model or a law, with the range of its domain."""
    keys = {}
    for name, declaration, _ in walk_parameters(law):
        key = described.get(name) or Key("years" if name == "duration" else "number")
        keys[name] = dataclasses.replace(key, in_r0=True, **_RANGE_OF_DOMAIN[declaration.domain])
    return keys


def table_of(holder: object) -> dict[str, Any]:
    """The fields as a table, without those that are None or need not be written."""
    keys = keys_of(holder)
    values = ((name, getattr(holder, name)) for name in field_names(holder))
    return {
        name: value
        for name, value in values
        if value is not None and (name not in keys or keys[name].is_written(value))
    }


class DeclaredTable(Settings):
    """A table that is read by the declarations of its keys. It may also hold `others`."""

    def __init__(
        self, entries: object, path: str, keys: Mapping[str, Key], others: Iterable[str] = ()
    ) -> None:
        super().__init__(entries, path, [*keys, *others])
        self.keys = keys

    def value(self, name: str) -> Any:
        return self.keys[name].read(self, name)

    def values(self, but: Container[str] = ()) -> dict[str, Any]:
        """The value of every key that its declaration alone can read."""
        plain = (name for name, key in self.keys.items() if key.unit in _PLAIN_UNITS)
        return {name: self.value(name) for name in plain if name not in but}

    def subtables(self, name: str) -> list[tuple[Any, str]]:
        """The entries of a list of tables, each with the path by which errors name it."""
        return self.numbered(name, int(self.keys[name].highest))
