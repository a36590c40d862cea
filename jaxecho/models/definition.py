"""All that defines a model but for its parameters' values, so that saved work can be checked."""

import contextlib
import dataclasses
import hashlib
import re
from collections.abc import Iterator

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxecho.models.base import Model
from jaxecho.models.part import Part
from jaxecho.models.shot_noise.decay import Decay


def _modules(part: object) -> Iterator[eqx.Module]:
    if isinstance(part, eqx.Module):
        yield part
        for field in dataclasses.fields(part):
            yield from _modules(getattr(part, field.name))


def _has_foreign_code(model: Model) -> bool:
    """In its own class, or in its law of clumps or of decay."""
    fields = (getattr(model, field.name) for field in dataclasses.fields(model))
    laws = [model, *(field for field in fields if isinstance(field, Part))]
    return any(not type(law).__module__.startswith("jaxecho.") for law in laws)


def definition(model: Model) -> str:
    """Our own models are known by their structure, and any other by the programs that it makes.

    A program holds every constant that the model reads, from wherever it comes.
    """
    parts = [re.sub(r" at 0x\w+", "", repr(jax.tree.structure(model))), repr(model.declarations)]
    for module in _modules(model.traits):
        if isinstance(module, Model) and _has_foreign_code(module):
            parts += _programs(module)
    return hashlib.sha256(" ".join(parts).encode()).hexdigest()


def code_of(law: Part) -> str:
    """A digest of the program that a law's one method makes, whatever its parameters."""
    method = type(law).remaining if isinstance(law, Decay) else type(law).log_prob  # type: ignore[attr-defined]
    lowered = jax.jit(method).lower(jax.tree.map(lambda _: jnp.ones(()), law), jnp.ones(2))
    return hashlib.sha256(lowered.as_text().encode()).hexdigest()


def _programs(model: Model) -> Iterator[str]:
    calls = (
        lambda own, hosts: own.log_prob_of_hosts(hosts, hosts),
        lambda own, hosts: own.sample_hosts(jax.random.key(0), hosts),
        lambda own, hosts: own.derived_quantities(),
    )
    for call in calls:
        with contextlib.suppress(NotImplementedError):
            yield jax.jit(call).lower(jax.tree.map(jnp.asarray, model), jnp.ones(2)).as_text()
