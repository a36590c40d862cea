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
from jaxecho.models.component import Component
from jaxecho.models.shot_noise.decay import Decay


def _modules(node: object) -> Iterator[eqx.Module]:
    if isinstance(node, eqx.Module):
        yield node
        for field in dataclasses.fields(node):
            yield from _modules(getattr(node, field.name))


def _has_foreign_code(model: Model) -> bool:
    """Whether a user wrote the model's class, or its law of clumps or of decay."""
    fields = (getattr(model, field.name) for field in dataclasses.fields(model))
    laws = [model, *(field for field in fields if isinstance(field, Component))]
    return any(not type(law).__module__.startswith("jaxecho.") for law in laws)


def definition(model: Model) -> str:
    """A digest of the model's structure and, if a user wrote it, of the programs that it traces.

    A program holds every constant that the model reads, from wherever it comes.
    """
    texts = [re.sub(r" at 0x\w+", "", repr(jax.tree.structure(model))), repr(model.declarations)]
    for module in _modules(model.traits):
        if isinstance(module, Model) and _has_foreign_code(module):
            texts += _programs(module)
    return hashlib.sha256(" ".join(texts).encode()).hexdigest()


def program_digest(law: Component) -> str:
    """A digest of the program that `remaining` or `log_prob` traces, whatever the parameters."""
    method = type(law).remaining if isinstance(law, Decay) else type(law).log_prob  # type: ignore[attr-defined]
    lowered = jax.jit(method).lower(jax.tree.map(lambda _: jnp.ones(()), law), jnp.ones(2))
    return hashlib.sha256(lowered.as_text().encode()).hexdigest()


def _programs(model: Model) -> Iterator[str]:
    calls = (
        lambda traced, hosts: traced.log_prob_of_hosts(hosts, hosts),
        lambda traced, hosts: traced.sample_hosts(jax.random.key(0), hosts),
        lambda traced, hosts: traced.derived_quantities(),
    )
    for call in calls:
        with contextlib.suppress(NotImplementedError):
            yield jax.jit(call).lower(jax.tree.map(jnp.asarray, model), jnp.ones(2)).as_text()
