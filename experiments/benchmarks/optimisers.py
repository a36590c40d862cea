"""Time our BFGS beside optax.lbfgs and optimistix's BFGS, in fits and in bootstrap refits.

Usage: python optimisers.py [SURVEY MODEL]

The sheep and dogs are synthetic; a real survey and its model may be added. The first table times
`fit` and `bootstrap` whole. optimistix is no optax transformation, so the second gives all three
the same plain task: the fitter's quick objective, in the coordinates of `unconstrain`, with no
bounds and no first guess at the curvature. Each stops where the gradient's length is 1e-3. The
times are those of the processor.
"""

import sys
import time
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import optax
import optimistix
from harness import DOGS, SHEEP, pin_to_one_core
from jax.flatten_util import ravel_pytree

import jaxecho as je
from jaxecho.inference.result import require_maximum
from jaxecho.numerics.batching import pad

REPLICATES, PLAIN_REFITS = 200, 30
FLAT, MOST_STEPS = 1e-3, 300


def timed(function):
    """The result, the extra time of the first call, and the least of the later ones."""
    times = []
    for _ in range(3):
        began = time.process_time()
        result = jax.block_until_ready(function())
        times.append(time.process_time() - began)
    return result, times[0] - min(times[1:]), min(times[1:])


def by_optax(optimiser, cost, start):
    def step(carry):
        x, state = carry
        value, grad = optax.tree.get(state, "value"), optax.tree.get(state, "grad")
        updates, state = optimiser.update(grad, state, x, value=value, grad=grad, value_fn=cost)
        return x + updates, state

    def goes_on(carry):
        steps, grad = (optax.tree.get(carry[1], name) for name in ("count", "grad"))
        return (steps < MOST_STEPS) & (jnp.linalg.norm(grad) > FLAT)

    value, grad = jax.value_and_grad(cost)(start)
    state = optax.tree.set(optimiser.init(start), value=value, grad=grad)
    return optax.tree.get(jax.lax.while_loop(goes_on, step, (start, state))[1], "value")


class FlatBFGS(optimistix.BFGS):
    """optimistix's BFGS, stopped by the same rule as the others."""

    def terminate(self, fn, y, args, options, state, tags):
        is_flat = (state.num_accepted_steps > 0) & (jnp.linalg.norm(state.f_info.grad) <= FLAT)
        return is_flat, state.result


def by_optimistix(cost, start):
    solver, most = FlatBFGS(rtol=0.0, atol=0.0), 10 * MOST_STEPS
    solution = optimistix.minimise(lambda x, _: cost(x), solver, start, max_steps=most, throw=False)
    return solution.state.f_info.f


def whole(survey, name):
    usual = je.fit(survey, name)
    for label, optimiser in (("default", None), ("optax.lbfgs", optax.lbfgs())):
        fit, _, fitting = timed(partial(je.fit, survey, name, optimiser=optimiser))
        bootstrap = partial(je.bootstrap, usual, replicates=REPLICATES, optimiser=optimiser)
        refits, _, refitting = timed(bootstrap)
        print(
            f"  {label:12} fit {1000 * fitting:6.0f} ms, {fit.status} at {fit.log_likelihood:.4f}; "
            f"refit {1000 * refitting / REPLICATES:6.2f} ms, {refits.status_counts['failed']} of "
            f"{REPLICATES} failed",
            flush=True,
        )
    return usual


def plain(fit):
    problem, (estimate, unravel) = fit._problem, ravel_pytree(je.unconstrain(fit.model))
    layout, hosts = problem.likelihood(require_maximum(fit).level), problem.cells.hosts
    start = problem.template.replace(**problem.template.starting_values(problem.cells)[-1])
    start = ravel_pytree(je.unconstrain(start))[0]
    drawn = np.random.default_rng(0).multinomial(hosts.sum(), hosts / hosts.sum(), PLAIN_REFITS)
    hosts, *resamples = (pad(1.0 * row, layout.size, 0.0) for row in (hosts, *drawn))
    solvers = {
        "je.bfgs": partial(by_optax, je.bfgs()),
        "optax.lbfgs": partial(by_optax, optax.lbfgs()),
        "optimistix": by_optimistix,
    }

    def measure(solver):
        @jax.jit
        def solve(start, hosts):
            return solver(lambda x: -layout.total(je.constrain(unravel(x)), hosts)[0], start)

        cost, compiling, fitting = timed(lambda: solve(start, hosts))
        costs, _, refitting = timed(lambda: [solve(estimate, row) for row in resamples])
        text = (
            f"fit {1000 * fitting:6.1f} ms, at {-cost:.4f}; refit "
            f"{1000 * refitting / PLAIN_REFITS:6.2f} ms; compiling {compiling:.1f} s"
        )
        return text, np.array(costs)

    results = {label: measure(solver) for label, solver in solvers.items()}
    best = np.nanmin([costs for _, costs in results.values()], axis=0)
    for label, (text, costs) in results.items():
        short = np.count_nonzero(~(costs < best + 1e-3))
        print(
            f"  {label:12} {text}; {short} of {PLAIN_REFITS} refits short of the best", flush=True
        )


if __name__ == "__main__":
    pin_to_one_core()
    jax.config.update("jax_enable_x64", True)
    for file, name in [(SHEEP, "MP/ztnb"), (DOGS, "PT"), *([sys.argv[1:]] if sys.argv[1:] else [])]:
        survey = je.read_survey(file)
        print(f"{name}, {survey.hosts:,} hosts. Through fit and bootstrap:")
        fit = whole(survey, name)
        if fit.status == "converged":  # without bounds, a boundary is infinitely far away
            print("The same plain task:")
            plain(fit)
