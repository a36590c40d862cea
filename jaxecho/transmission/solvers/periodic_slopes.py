"""A turn of the seasonal cycle as a linear map: its spectral radius, and Newton's equations.

The map acts on arrays of places by parts of the year. As one matrix it would be too large for
hundreds of places, so it is held as a matrix for each place and host, and the links between them.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.sparse.linalg import gmres
from jaxtyping import Array, Float

from jaxecho.numerics.eigenvalue import largest_eigenvalue, leading_eigenvector
from jaxecho.transmission.hosts.places import Matrix, mean_of_linked, sent_to_linked
from jaxecho.transmission.solvers.steady import NextGeneration

_MOST_ROUNDS, _TOLERANCE, _LOOSE_TOLERANCE = 1000, 1e-11, 1e-5
_SHIFT, _LEAST_SIZE, _MOST_DOUBLINGS = 0.25, 1e-9, 30

ThroughYear = Float[Array, "place part"]
Blocks = Float[Array, "place part part"]
_Iteration = tuple[int, Array, Array]


def _multiply(blocks: Blocks, series: ThroughYear) -> ThroughYear:
    return jnp.einsum("pij,pj->pi", blocks, series)


def _solve(apply: Callable[[Array], Array], right_side: Array) -> Array:
    def solve(linear: Callable[[Array], Array], b: Array) -> Array:
        x, _ = gmres(linear, b, tol=1e-12, restart=40, maxiter=25, solve_method="incremental")
        # GMRES would answer NaN with zeros.
        return x + 0 * b.sum()

    # Alone it cannot be transposed, as its tolerance depends on the right-hand side.
    return jax.lax.custom_linear_solve(apply, right_side, solve, transpose_solve=solve)


def _sum_of_powers(blocks: Blocks) -> Blocks:
    """Nearly (1 − blocks)⁻¹. LAPACK's threads took twenty times as long on a busy machine."""

    def double(carry: _Iteration) -> _Iteration:
        steps, total, power = carry
        return steps + 1, total + power @ total, power @ power

    def matters(carry: _Iteration) -> Array:
        return (carry[0] < _MOST_DOUBLINGS) & (carry[2].sum(axis=-1).max() > 0.01)

    identity = jnp.broadcast_to(np.eye(blocks.shape[-1]), blocks.shape)
    return jax.lax.while_loop(matters, double, (0, identity, jax.lax.stop_gradient(blocks)))[1]


class Slopes(NamedTuple):
    """The Jacobian of the shares of dogs shedding after a turn, in those before it."""

    meals: Blocks
    """Of the infections that a place's livestock give, in the share shedding on its pasture."""
    shedding: Blocks
    """Of the share of a place's dogs that shed, in the infections that they are given."""
    roaming: Matrix
    trade: Matrix

    def __call__(self, before: ThroughYear) -> ThroughYear:
        meals = _multiply(self.meals, mean_of_linked(self.roaming, before))
        return _multiply(self.shedding, sent_to_linked(self.trade, meals))

    def within_places(self) -> Blocks:
        """From each place's dogs back to themselves, by way of any livestock."""
        if self.roaming is None or self.trade is None:
            return self.shedding @ self.meals
        return self.shedding @ jnp.einsum("rp,rij->pij", self.trade * self.roaming, self.meals)

    def amplified(self, change: ThroughYear) -> ThroughYear:
        """The x for which x = change + self(x)."""
        # Any such inverses give the same x. Good ones give it in few steps.
        inverses = _sum_of_powers(self.within_places())
        return _solve(lambda x: _multiply(inverses, x - self(x)), _multiply(inverses, change))

    def reproduction(self) -> tuple[Array, NextGeneration]:
        """With no infection: the spectral radius, and the yearly next generation between places.

        The diagonal of that has the spectral radius of each place alone.
        """
        blocks = self.within_places()
        # If no infection can last from one season to the next, high powers would underflow.
        # Their least entries are the cube of this floor.
        blocks += 1e-90 * blocks.max(axis=(1, 2), keepdims=True)
        alone = jax.vmap(largest_eigenvalue)(blocks)
        if self.roaming is None:
            return alone.max(), alone[:, None]
        yearly = self._yearly(self._profiles(jax.vmap(leading_eigenvector)(blocks)))
        matrix = jnp.where(np.eye(alone.size, dtype=bool), alone[None], yearly)
        return largest_eigenvalue(yearly), matrix

    def _yearly(self, profiles: ThroughYear) -> Float[Array, "place place"]:
        """The map between yearly means, if each place's shedding has this shape through the year.

        With no infection, a dog sheds for as long whenever in the year it is infected.
        """
        assert self.roaming is not None
        meals = self.meals.mean(axis=1) @ profiles.T * self.roaming
        return self.shedding[:, 0].sum(axis=1, keepdims=True) * sent_to_linked(self.trade, meals)

    def _improved(self, profiles: ThroughYear) -> ThroughYear:
        """A step of the power method, from the yearly means that go with these shapes.

        Alone, that method would take ever longer as the links between places grew weaker.
        """
        yearly = self._yearly(profiles)
        sizes = leading_eigenvector(yearly)
        before = (sizes + _LEAST_SIZE)[:, None] * profiles
        after = self(before) + (_SHIFT * jnp.mean(yearly @ sizes) + 1e-100) * before
        return after / after.mean(axis=1, keepdims=True)

    def _profiles(self, guess: ThroughYear) -> ThroughYear:
        """The leading eigenvector, with a mean of 1 in each place. NaN if it is not found."""

        def settle(change: Callable[[Array], Array], profiles: Array) -> Array:
            def step(carry: _Iteration) -> _Iteration:
                move = change(carry[2])
                return carry[0] + 1, jnp.abs(move).max(), carry[2] + move

            _, moved, profiles = jax.lax.while_loop(
                lambda carry: (carry[0] < _MOST_ROUNDS) & (carry[1] > _TOLERANCE),
                step,
                (0, jnp.asarray(jnp.inf), profiles),
            )
            return jnp.where(moved < _LOOSE_TOLERANCE, profiles, jnp.nan)

        start = jax.lax.stop_gradient(guess)
        return jax.lax.custom_root(lambda x: self._improved(x) - x, start, settle, _solve)
