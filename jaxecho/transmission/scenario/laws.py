"""The laws of decay and of clumps in a scenario, whose parameters are keys of their host."""

import dataclasses
import functools
import itertools
from collections.abc import Mapping
from typing import Any

import jax

from jaxecho.errors import InputError
from jaxecho.messages import Message
from jaxecho.models.base import Model
from jaxecho.models.component import Component, checked_component
from jaxecho.models.compound.closed_forms import (
    Logarithmic,
    Single,
    TruncatedNegativeBinomial,
    TruncatedPoisson,
)
from jaxecho.models.compound.clumps import Clumps
from jaxecho.models.definition import program_digest
from jaxecho.models.parameters import walk_parameters, with_leaves
from jaxecho.models.shot_noise.decay import Decay, Exponential, FixedDuration, GammaLives
from jaxecho.numerics.precision import is_traced, nan_unless
from jaxecho.settings import Settings
from jaxecho.transmission.declarations import DeclaredTable, Key, keys_of, parameter_keys
from jaxecho.transmission.hosts.dogs.biology import Dogs
from jaxecho.transmission.hosts.dogs.curves import CurveDogs
from jaxecho.transmission.hosts.livestock.biology import Herd, Sheep
from jaxecho.transmission.scenario.fields import ScenarioFields, livestock_of

_SIZES = ("log_mean", "log_sd")


class UsersLaw(str):
    """A law in a table. As text it is the law's name, so that tables can be shown and hashed."""

    law: Component

    @classmethod
    def of(cls, law: Component) -> "UsersLaw":
        name = cls(law.name)
        name.law = law
        return name


@dataclasses.dataclass(frozen=True, eq=False)
class LawChoice:
    """The key that chooses a host's law, whose parameters are then keys of the same table."""

    name: str
    kind: type[Component]
    field: str
    """That holds the law, in the host and in a model."""
    host_keys: Mapping[str, Key]
    follows: str
    """The host's key after which the law's parameters are listed."""
    built_in: Mapping[str, tuple[Component, Mapping[str, Key]]]
    """By name, each law with placeholders for its values, and the keys of its parameters."""
    default: str | None = None

    def name_of(self, law: Component) -> str:
        names = (name for name, (ours, _) in self.built_in.items() if type(ours) is type(law))
        return next(names, None) or UsersLaw.of(law)

    def keys_of(self, law: Component) -> Mapping[str, Key]:
        name = self.name_of(law)
        return parameter_keys(law) if isinstance(name, UsersLaw) else self.built_in[name][1]

    def keys_with(self, law: Component) -> dict[str, Key]:
        """The keys of a host that has this law."""
        keys = list(self.host_keys.items())
        position = list(self.host_keys).index(self.follows) + 1
        return dict([*keys[:position], *self.keys_of(law).items(), *keys[position:]])

    def entries(self, law: Component) -> dict[str, Any]:
        """The entries of a table that give this law."""
        return {self.name: self.name_of(law)} | parameters_of(law)

    def spelt_out(self, table: Any, path: str) -> Any:
        """The table, with any law, model or fit in it replaced by its name and its parameters.

        Values that the table gives itself come first.
        """
        entry = table.get(self.name) if isinstance(table, Mapping) else None
        if entry is None or isinstance(entry, str | int):
            return table
        model = getattr(entry, "model", entry)
        # A published scheme is another way to compute the same law.
        model = getattr(model, "exact", model)
        key = f"{path}.{self.name}"
        sizes = {}
        if isinstance(model, Model) and self.kind is Decay:
            if model.name == "MA":
                raise InputError(Message("scenario.model_has_no_cycle", key=key))
            sizes = {name: value for name, value in model.parameters.items() if name in _SIZES}
        if not isinstance(law := getattr(model, self.field, model), self.kind):
            code = f"scenario.not_a_law_of_{self.name}"
            raise InputError(Message(code, key=key, names=list(self.built_in)))
        entries = self.entries(checked_component(law, self.kind, self.host_keys)) | sizes
        return entries | {k: v for k, v in table.items() if k != self.name and v is not None}

    def chosen(self, entries: object, path: str) -> Component:
        """The law that a table names. A built-in one has placeholders for its values."""
        table = Settings(entries, path)
        if isinstance(name := table.entries.get(self.name), UsersLaw):
            return name.law
        return self.built_in[table.choice(self.name, list(self.built_in), self.default)][0]

    def table(self, entries: object, path: str, keys: Mapping[str, Key]) -> DeclaredTable:
        """A host's table. It admits other laws' parameters, which `read` refuses more clearly."""
        entries = self.spelt_out(entries, path)
        laws = self.keys_of(self.chosen(entries, path)), *(k for _, k in self.built_in.values())
        return DeclaredTable(entries, path, keys, itertools.chain(*laws))

    def read(self, table: DeclaredTable) -> Any:
        """The table's law, at the table's values."""
        law: Any = self.chosen(table.entries, table.path)
        keys = self.keys_of(law)
        label = self.name_of(law)
        for name in itertools.chain(*(others for _, others in self.built_in.values())):
            if name in table and name not in keys:
                code = "scenario.other_laws_parameter" if keys else "scenario.law_has_no_parameter"
                raise table.refusal(name, code, choice=self.name, law=str(label), names=list(keys))
        law = with_leaves(law, [key.read(table, name) for name, key in keys.items()])
        is_log = isinstance(law, Logarithmic)
        is_inside = not is_log or (law.clump_share > 0) & (law.clump_share < 1)
        if is_traced(law):
            can_fail = is_log or isinstance(label, UsersLaw)
            return nan_unless(is_inside & law.is_proper(), law) if can_fail else law
        if not is_inside:
            raise table.refusal("clump_share", "scenario.clump_share_at_an_end")
        try:
            with jax.core.eval_context():
                law.check()
        except InputError as error:
            raise table.refusal(self.name, "scenario.unusable_law", cause=error) from None
        return law

    def changed(self, table: Mapping[str, Any], change: Any, path: str) -> dict[str, Any]:
        """A host's table after `change`, without the parameters of a law that it no longer has."""
        changed = {**table, **self.spelt_out(change, path)}
        before, after = (self.keys_of(self.chosen(entries, path)) for entries in (table, changed))
        unused = before.keys() - after.keys() - change.keys()
        return {name: value for name, value in changed.items() if name not in unused}


def _built_in(law: Component, **described: Key) -> tuple[Component, dict[str, Key]]:
    return law, parameter_keys(law, **described)


_rate = functools.partial(Key, "number", fit_range=(0.1, 1e3))
_clump = functools.partial(Key, "number", fit_range=(0, 1e4))
_CURVES = {
    "PT": _built_in(
        Exponential(), decay=_rate("a worm's death rate", prior="lognormal(2.18, 0.4)")
    ),
    "CS": _built_in(
        FixedDuration(),
        duration=Key("years", "of an infection", prior="lognormal(-0.3, 0.4)", fit_range=(0, 10)),
    ),
    # With many stages a worm lives as long as an infection of CS, and with one as long as in PT.
    "GL": _built_in(
        GammaLives(),
        decay=_rate("one over a worm's mean life", prior="lognormal(1.3, 0.6)"),
        stages=_rate("the shape of its gamma life", prior_with_counts="lognormal(0.7, 1)"),
    ),
}
_CLUMPS = {
    "ztnb": _built_in(
        TruncatedNegativeBinomial(),
        clump_shape=_clump("θ of the model `MP/ztnb`", prior_with_counts="lognormal(-1, 1)"),
        clump_scale=_clump("its ζ", prior="lognormal(1.77, 0.8)"),
    ),
    "log": _built_in(
        Logarithmic(), clump_share=Key("share", "r of `MP/log`", prior="beta(12, 1.5)", usual=0.9)
    ),
    "ztP": _built_in(TruncatedPoisson(), clump_intensity=Key("number", "η of `MP/ztP`")),
    "1": _built_in(Single()),
}
DOG_KEYS = keys_of(Dogs) | {"model": Key("law", "how an infection's worms die away")}
_SURVEY = {"slaughter_survey": Key("file", "a survey that gives the lifespans", absent="none")}
SHEEP_KEYS = keys_of(Sheep) | _SURVEY
HERD_KEYS = keys_of(Herd) | _SURVEY
DOG_LAW = LawChoice("model", Decay, "curve", DOG_KEYS, "log_sd", _CURVES)
CLUMP_LAW = LawChoice("clumps", Clumps, "clumps", HERD_KEYS, "contact_scale", _CLUMPS, "ztnb")


def law_of(host: object) -> Component | None:
    """None where the parameters are fields of the host, as those of PT, CS and ztnb are."""
    if isinstance(host, CurveDogs):
        return host.curve
    return host.clumps if isinstance(host, Sheep) else None


def parameters_of(law: Component | None) -> dict[str, Any]:
    return {} if law is None else {name: value for name, _, value in walk_parameters(law)}


def code_of_laws(scenario: ScenarioFields) -> list[str]:
    """Digests of the laws that a user wrote. Names alone would let saved work outlive an edit."""
    laws = filter(None, map(law_of, (scenario.dogs, *livestock_of(scenario).values())))
    ours = {type(law) for law, _ in (*_CURVES.values(), *_CLUMPS.values())}
    return [program_digest(law) for law in laws if type(law) not in ours]
