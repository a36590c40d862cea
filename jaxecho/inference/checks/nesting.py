"""Which models and fits lie within which."""

import dataclasses
import math
from collections.abc import Mapping

import jax

from jaxecho.inference.fit import conclude
from jaxecho.inference.result import Fit, has_maximum
from jaxecho.inference.search.problem import Embedding
from jaxecho.models import registry
from jaxecho.models.base import Model
from jaxecho.models.grouped import Grouped
from jaxecho.models.parameters import Domain
from jaxecho.models.status import Tested
from jaxecho.numerics.precision import in_float64


@dataclasses.dataclass(frozen=True)
class Nesting:
    """How to write a smaller model as a larger one, and how many restrictions are at a boundary."""

    embed: Embedding
    on_boundary: int

    def then(self, embed: Embedding, on_boundary: bool) -> "Nesting":
        return Nesting(lambda values: embed(self.embed(values)), self.on_boundary + on_boundary)


def nesting(smaller: Model, larger: Model) -> Nesting | None:
    """The way in which `smaller` is a special case of `larger`, if it is one."""
    if isinstance(smaller, Grouped) or isinstance(larger, Grouped):
        return _nesting_of_groups(smaller, larger)
    if isinstance(smaller, Tested) and isinstance(larger, Tested):
        return nesting(smaller.curve, larger.curve) if smaller.tests == larger.tests else None
    if jax.tree.structure(smaller) == jax.tree.structure(larger):  # type: ignore[operator]
        return Nesting(dict, 0)
    for null in larger.nulls():
        if inner := nesting(smaller, null.model or registry.template(null.name)):
            return inner.then(null.embed, null.on_boundary)
    return None


def _nesting_of_groups(smaller: Model, larger: Model) -> Nesting | None:
    if not (isinstance(smaller, Grouped) and isinstance(larger, Grouped)):
        return None
    inner = nesting(smaller.base, larger.base)
    is_alike = smaller.structure == larger.structure or isinstance(larger.base, Tested)
    if inner is None or not set(larger.shared) <= set(smaller.shared if is_alike else ()):
        return None

    def embed(values: Mapping[str, float]) -> dict[str, float]:
        members = smaller.replace(**values).members()
        return larger.merge([larger.base.replace(**inner.embed(m.parameters)) for m in members])

    return Nesting(embed, inner.on_boundary * len(larger.labels))


def nesting_of_fits(smaller: Fit, larger: Fit) -> Nesting | None:
    """As `nesting`, but whatever `larger` holds fixed, `smaller` must hold at the same value."""
    null, alternative = smaller._problem, larger._problem
    if (null.design is None) != (alternative.design is None):
        return None
    of_laws = nesting(null.law, alternative.law)
    if of_laws is None or (embed := alternative.embedding_of(null, of_laws.embed)) is None:
        return None
    if smaller.priors or larger.priors or not larger.fixed.items() <= smaller.fixed.items():
        return None
    at_ends = sum(
        value == 0 or (value == 1 and domain is Domain.PROBABILITY)
        for name, value in smaller.fixed.items() - larger.fixed.items()
        if (domain := null.template.declarations[name].domain) is not Domain.REAL
    )
    return Nesting(embed, of_laws.on_boundary + alternative.has_flocks - null.has_flocks + at_ends)


@in_float64
def at_least_as_good(larger: Fit, smaller: Fit) -> Fit:
    """`larger`, searched again from `smaller` if that is nested in it and came out higher."""
    nested = nesting_of_fits(smaller, larger)
    if not nested or not has_maximum(smaller) or larger.status == "skipped":
        return larger
    reached = larger.log_likelihood if has_maximum(larger) else -math.inf
    if reached >= smaller.log_likelihood - 1e-5:
        return larger
    starts = larger._problem.restarts(nested.embed(smaller.parameters))
    return conclude(larger.survey, *larger._problem.search(starts, ()))
