"""Values that are being traced cannot be refused, so impossible ones become NaN."""

import dataclasses
from typing import Any, TypeVar

import jax
import jax.numpy as jnp

from jaxecho.numerics.precision import is_traced, nan_unless
from jaxecho.settings import Settings
from jaxecho.transmission.scenario.parts import Parts

Read = TypeVar("Read", bound=Parts)


class TracedSettings(Settings):
    """A table whose numbers may be traced."""

    def number(self, key: str, default: float | None = None, **limits: Any) -> Any:
        return _within(super().number(key, default, **limits), **limits)

    def numbers(self, key: str, **limits: Any) -> Any:
        return _within(super().numbers(key, **limits), **limits)


def _within(value: Any, lowest: float | None = None, highest: float = 1e12, **_: Any) -> Any:
    if not is_traced(value):
        return value
    return nan_unless(
        (value > 0 if lowest is None else value >= lowest) & (value <= highest), value
    )


def spreading_nan(scenario: Read) -> Read:
    """With a contact rate of NaN if any traced value is NaN, so that the results are too.

    A date of NaN would otherwise just switch its measure off.
    """
    if not (traced := [leaf for leaf in jax.tree.leaves(scenario) if is_traced(leaf)]):
        return scenario
    is_sound = ~jnp.array([jnp.isnan(leaf).any() for leaf in traced]).any()
    scale = nan_unless(is_sound, scenario.sheep.contact_scale)
    sheep = dataclasses.replace(scenario.sheep, contact_scale=scale)
    return dataclasses.replace(scenario, sheep=sheep)
