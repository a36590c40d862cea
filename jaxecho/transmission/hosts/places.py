"""Places, the links between them, and how a solver for one place runs in all of them at once.

A solver is written for one place. `over_places` maps it over them, and it reads its own numbers
and those of the others through a `PlaceView`. So what the places share is computed once.
"""

import functools
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PyTree

from jaxecho.transmission.declarations import declare

_AXIS = "places"
_link = functools.partial(declare, "link", highest=1, default=0.0, explicit=True, in_r0=True)
_factor = functools.partial(declare, "number", highest=1e6, default=1.0)

Matrix = Float[Array, "place place"] | None
"""Its rows add up to 1. None stands for places that are not linked."""


class Links(eqx.Module):
    """Each is a share that mixes with all places, in proportion to their dogs, or a matrix."""

    roaming: Array = _link("a row has the shares of a place's eggs that come from the dogs of each")
    trade: Array = _link("a row has the shares of a place's carcasses that go to the dogs of each")


class Places(eqx.Module):
    names: tuple[str, ...] = eqx.field(static=True)
    dogs: tuple[int, ...] = eqx.field(static=True)
    animals: tuple[tuple[int, ...], ...] = eqx.field(static=True)
    """By place and then herd."""
    offal: Float[Array, " place"] = _factor("multiplies the `carcass_factor` of its animals")
    contact: Float[Array, " place"] = _factor("multiplies their contact rate")
    reach: Float[Array, " place"] = _factor("multiplies every measure's coverage there", highest=1)


def link_matrices(places: Places | None, links: Links | None) -> tuple[Matrix, Matrix]:
    """Of roaming, and of trade."""
    if places is None or links is None:
        return None, None
    dogs = np.array(places.dogs) / sum(places.dogs)

    def matrix(link: Array) -> Array:
        return link if jnp.ndim(link) else (1 - link) * np.eye(dogs.size) + link * dogs[None]

    return jnp.asarray(matrix(links.roaming)), jnp.asarray(matrix(links.trade))


def mean_of_linked(matrix: Matrix, by_place: PyTree) -> Array:
    """What each place draws from the others: its pasture's eggs, or the value of its carcasses."""
    return by_place if matrix is None else matrix @ by_place


def sent_to_linked(matrix: Matrix, by_place: Array) -> Array:
    """What each place is sent: carcasses, or the value of its dogs' eggs."""
    return by_place if matrix is None else matrix.T @ by_place


def over_places(places: Places | None, solve: Callable[..., PyTree], *by_place: PyTree) -> PyTree:
    """Call `solve` in each place. Its arguments and results have a first axis of places.

    Without places, that axis has length 1.
    """
    if places is not None:
        return jax.vmap(solve, axis_name=_AXIS, axis_size=len(places.names))(*by_place)
    alone = solve(*jax.tree.map(lambda leaf: leaf[0], by_place))
    return jax.tree.map(lambda leaf: jnp.asarray(leaf)[None], alone)


class PlaceView:
    """One place's view of all, inside `over_places`."""

    def __init__(self, places: Places | None, links: Links | None) -> None:
        self.is_alone = places is None
        self.number = 0 if self.is_alone else jax.lax.axis_index(_AXIS)
        self.roaming, self.trade = link_matrices(places, links)

    def local(self, by_place: ArrayLike) -> Array:
        return jnp.asarray(by_place)[self.number]

    def of_all(self, local: ArrayLike) -> Array:
        """Every place's value of this, along a new first axis."""
        return jnp.asarray(local)[None] if self.is_alone else jax.lax.all_gather(local, _AXIS)

    def total(self, local: PyTree) -> PyTree:
        return local if self.is_alone else jax.lax.psum(local, _AXIS)

    def mean(self, matrix: Matrix, local: Array) -> Array:
        return local if matrix is None else self.local(mean_of_linked(matrix, self.of_all(local)))

    def sent(self, matrix: Matrix, local: Array) -> Array:
        return local if matrix is None else self.local(sent_to_linked(matrix, self.of_all(local)))

    def staying(self, matrix: Matrix) -> Array:
        """The share that does not leave this place."""
        return jnp.ones(()) if matrix is None else self.local(jnp.diagonal(matrix))
