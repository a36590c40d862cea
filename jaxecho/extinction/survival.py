"""The chance q_i(t) that a line begun by one individual of type i is still alive.

q_i′ = Σ rate × (1 − Π_j (1 − q_j)^(offspring of type j) − q_i) over type i's events, q(0) = 1.
The solver follows w = e^(rt) q, which keeps its digits as q falls away.
"""

import functools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxecho.extinction.process import BranchingProcess

_TOLERANCE = 3e-10
_MOST_STEPS = 100_000


def _any_of(scaled: Array, numbers: np.ndarray, unit: Array) -> Array:
    """(1 − Π (1 − unit·scaled)^numbers)/unit for each row of numbers, without cancellation."""

    def either(a: Array, b: Array) -> Array:
        return a + b - unit * a * b

    by_type = jnp.zeros(numbers.shape)
    doubled = scaled[None, :]
    for bit in range(int(numbers.max()).bit_length()):
        by_type = jnp.where((numbers >> bit) & 1 == 1, either(by_type, doubled), by_type)
        doubled = either(doubled, doubled)
    return functools.reduce(either, by_type.T)


def slope(process: BranchingProcess, scaled: Array, unit: Array) -> Float[Array, " type"]:
    """q′/unit, where q = unit × scaled."""
    parents = np.array(process.parents)
    changes = process.rates * (_any_of(scaled, np.array(process.offspring), unit) - scaled[parents])
    return changes @ np.eye(len(process.types))[parents]


def log_extinct(process: BranchingProcess, survival: Array) -> Array:
    """log P(every line has ended), from q."""
    return jnp.log1p(-jnp.clip(survival, 0.0, 1 - 1e-16)) @ process.start


def _integrate(process: BranchingProcess, decay: Array, times: Array) -> Array:
    import diffrax
    import optimistix

    # In units of the quickest event, rounding noise in a slope is near 1e-16 whatever the rates.
    pace = jax.lax.stop_gradient(process.rates.max()) + 1e-100
    process = eqx.tree_at(lambda p: p.rates, process, process.rates / pace)
    decay, times = decay / pace, times * pace

    def field(time: PyTree, state: Array, _: None) -> Array:
        scaled = state[:-1]
        unit = jnp.exp(-decay * time)
        alive = -jnp.expm1(log_extinct(process, unit * scaled))
        return jnp.append(slope(process, scaled, unit) + decay * scaled, alive)

    # The default root finder takes rounding noise at a steady state for divergence.
    solver = diffrax.Kvaerno5(root_finder=optimistix.Chord(1e-10, 1e-12))
    controller = diffrax.PIDController(_TOLERANCE, _TOLERANCE / 100, pcoeff=0.3, icoeff=0.3)

    def advance(state: Array, span: tuple[Array, Array]) -> tuple[Array, Array]:
        def solve() -> Array:
            # Implicit, because rates may differ by many orders of magnitude.
            solution = diffrax.diffeqsolve(
                diffrax.ODETerm(field),
                solver,
                *span,
                dt0=1e-3 * (1 + span[0]),
                y0=state,
                stepsize_controller=controller,
                adjoint=diffrax.ForwardMode(),
                max_steps=_MOST_STEPS,
                throw=False,
            )
            solved = solution.result == diffrax.RESULTS.successful
            return jnp.where(solved, solution.ys[0], jnp.nan)

        state = jax.lax.cond((span[1] > span[0]) & ~jnp.isnan(state[0]), solve, lambda: state)
        return state, state

    order = jnp.argsort(times)
    ends = times[order]
    start = jnp.append(jnp.ones(len(process.types)), 0.0)
    states = jax.lax.scan(advance, start, (jnp.append(0.0, ends[:-1]), ends))[1]
    return states[jnp.argsort(order)].at[:, -1].divide(pace)


@jax.custom_jvp
def solve(process: BranchingProcess, decay: Array, times: Float[Array, " time"]) -> Array:
    """For each time: w for each type, and then ∫ P(not extinct) so far. NaN if the solver fails.

    It is differentiable in the rates only.
    """
    return _integrate(process, decay, times)


@solve.defjvp
def _solve_jvp(primals: PyTree, tangents: PyTree) -> tuple[Array, Array]:
    # With so few rates, forward sensitivities are cheap, and serve reverse mode as well.
    process, decay, times = primals

    def at_rates(rates: Array) -> tuple[Array, Array]:
        states = _integrate(eqx.tree_at(lambda p: p.rates, process, rates), decay, times)
        return states, states

    jacobian, states = jax.jacfwd(at_rates, has_aux=True)(process.rates)
    return states, jacobian @ tangents[0].rates
