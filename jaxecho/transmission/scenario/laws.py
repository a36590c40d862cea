"""The laws of decay and of clumps in a scenario, whose parameters are keys of their host."""

from collections.abc import Iterable, Mapping
from typing import Any

import jax

from jaxecho.errors import InputError
from jaxecho.models.base import Model
from jaxecho.models.compound.closed_forms import (
    Logarithmic,
    Single,
    TruncatedNegativeBinomial,
    TruncatedPoisson,
)
from jaxecho.models.compound.clumps import Clumps
from jaxecho.models.definition import code_of
from jaxecho.models.parameters import Domain, walk, with_leaves
from jaxecho.models.part import Part, checked_part
from jaxecho.models.shot_noise.decay import Decay, Exponential, FixedDuration, GammaLives
from jaxecho.numerics.precision import is_traced, nan_unless
from jaxecho.settings import Settings
from jaxecho.transmission.hosts.dogs.curves import CurveDogs
from jaxecho.transmission.hosts.livestock.biology import Sheep
from jaxecho.transmission.scenario.parts import Parts, livestock_of

CURVES: dict[str, Part] = {"PT": Exponential(), "CS": FixedDuration(), "GL": GammaLives()}
CLUMPS: dict[str, Part] = {
    law.name: law
    for law in (TruncatedNegativeBinomial(), Logarithmic(), TruncatedPoisson(), Single())
}
BUILT_IN = {"model": CURVES, "clumps": CLUMPS}
"""By the key that chooses among them."""

_RANGES: dict[Domain, dict[str, Any]] = {
    Domain.POSITIVE: {},
    Domain.NON_NEGATIVE: {"lowest": 0},
    Domain.PROBABILITY: {"lowest": 0, "highest": 1},
    Domain.REAL: {"lowest": -1e12},
}
_SIZES = ("log_mean", "log_sd")


class UsersLaw(str):
    """A law in a table. As text it is the law's name, so that tables can be shown and hashed."""

    law: Part

    @classmethod
    def of(cls, law: Part) -> "UsersLaw":
        name = cls(law.name)
        name.law = law
        return name


def law_of(host: object) -> Part | None:
    """None where the parameters are fields of the host, as those of PT, CS and ztnb are."""
    if isinstance(host, CurveDogs):
        return host.curve
    return host.clumps if isinstance(host, Sheep) else None


def parameters_of(law: Part | None) -> dict[str, Any]:
    return {} if law is None else {name: value for name, _, value in walk(law)}


def law_keys(key: str, law: Part) -> dict[str, Any]:
    """The entries of a table that give this law, which `key` chooses."""
    names = (name for name, known in BUILT_IN[key].items() if type(known) is type(law))
    return {key: next(names, UsersLaw.of(law))} | parameters_of(law)


def code_of_laws(scenario: Parts) -> list[str]:
    """Of those that a user wrote. Their names alone would let saved work outlive an edit."""
    laws = filter(None, map(law_of, (scenario.dogs, *livestock_of(scenario).values())))
    ours = {type(law) for law in (*CURVES.values(), *CLUMPS.values())}
    return [code_of(law) for law in laws if type(law) not in ours]


def spelt_out(table: Any, path: str, key: str, taken: Iterable[str]) -> Any:
    """The table, with any law, model or fit under `key` as its name and its parameters.

    `taken` are the host's other keys. Values that the table gives itself come first.
    """
    given = table.get(key) if isinstance(table, Mapping) else None
    if given is None or isinstance(given, str | int):
        return table
    kind, field = (Decay, "curve") if key == "model" else (Clumps, "clumps")
    model = getattr(given, "model", given)
    # A published scheme is another way to compute the same law.
    model = getattr(model, "exact", model)
    law, sizes = getattr(model, field, model), {}
    if isinstance(model, Model) and key == "model":
        if model.name == "MA":
            raise InputError(f"{path}.model cannot be MA, which has no life cycle. Use PT.")
        sizes = {name: value for name, value in model.parameters.items() if name in _SIZES}
    if not isinstance(law, kind):
        family = "shot-noise" if key == "model" else "compound"
        raise InputError(
            f"{path}.{key} must be one of {', '.join(BUILT_IN[key])}, an instance of "
            f"je.{kind.__name__}, or a {family} model or its fit without groups or formulas."
        )
    entries = law_keys(key, checked_part(law, kind, taken)) | sizes
    return entries | {k: v for k, v in table.items() if k != key and v is not None}


def chosen_law(table: Any, path: str, key: str) -> Part:
    """With placeholders for the values of a built-in one."""
    entries = Settings(table, path, table if isinstance(table, Mapping) else ())
    if isinstance(given := entries.entries.get(key), UsersLaw):
        return given.law
    default = "ztnb" if key == "clumps" else None
    return BUILT_IN[key][entries.choice(key, list(BUILT_IN[key]), default)]


def possible_keys(key: str, law: Part) -> list[str]:
    """With those of the other laws, for which `read_law` has a clearer error."""
    laws = law, *BUILT_IN[key].values()
    return [key, *dict.fromkeys(name for known in laws for name in parameters_of(known))]


def read_law(table: Settings, key: str, law: Part) -> Any:
    """`law` at the table's values."""
    names, label = list(parameters_of(law)), law_keys(key, law)[key]
    for other in possible_keys(key, law)[1:]:
        if other in table and other not in names:
            takes = " and ".join(names) or "no parameter"
            raise table.error(other, f'does not apply to {key} "{label}", which takes {takes}.')
    values = [
        table.number(name, is_time=name == "duration", **_RANGES[declaration.domain])
        for name, declaration, _ in walk(law)
    ]
    read: Any = with_leaves(law, values)
    is_log = isinstance(read, Logarithmic)
    is_inside = not is_log or (read.clump_share > 0) & (read.clump_share < 1)
    if is_traced(read):
        can_fail = is_log or isinstance(label, UsersLaw)
        return nan_unless(is_inside & read.is_proper(), read) if can_fail else read
    if not is_inside:
        raise table.error("clump_share", "must be above 0 and below 1.")
    try:
        with jax.core.eval_context():
            read.check()
    except InputError as error:
        raise table.error(key, f"cannot be used: {error}") from None
    return read


def with_law_changed(
    table: Mapping[str, Any], change: Any, path: str, key: str, taken: Iterable[str]
) -> dict[str, Any]:
    """A host's table after `change`, without the parameters of a law that it no longer has."""
    changed = {**table, **spelt_out(change, path, key, taken)}
    before, after = (parameters_of(chosen_law(keys, path, key)) for keys in (table, changed))
    unused = before.keys() - after.keys() - change.keys()
    return {name: value for name, value in changed.items() if name not in unused}
