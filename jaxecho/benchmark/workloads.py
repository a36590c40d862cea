"""A small piece of work for each main program.

Each function prepares its inputs, which is not timed, and returns the work itself.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from jaxecho.benchmark import agreement
from jaxecho.calibration.hamiltonian import Chains, NarrowKernel, Randomness, WideKernel
from jaxecho.calibration.wide_sampling import WIDE_CHAINS
from jaxecho.extinction.gillespie import simulate_extinction
from jaxecho.extinction.reading import read_process
from jaxecho.inference.fit import fit
from jaxecho.inference.likelihood.objective import log_likelihood
from jaxecho.inference.refits.bootstrap import bootstrap
from jaxecho.planning.plan import plan
from jaxecho.replicates import hardware
from jaxecho.replicates.batches import RowMap
from jaxecho.replicates.threads import in_threads
from jaxecho.study.posterior import records_posterior
from jaxecho.surveys.reading.read import read_survey
from jaxecho.transmission.rollout import rollout
from jaxecho.transmission.scenario.scenario import Scenario, read_scenario
from jaxecho.transmission.simulate import simulate
from jaxecho.transmission.solvers.time_course import time_course

Run = Callable[[], Float[np.ndarray, "row column"]]


class Workload(NamedTuple):
    prepare: Callable[[int], Run]
    rows: int
    """The replicates, chains or sets of parameters that it is given."""
    criterion: agreement.Criterion
    work: hardware.Work | None = None
    """The kind of `placed` block that it speaks for. A pure function has none."""
    least_speed_up: float = 1
    """What a card must reach to be given that work."""


def _by_row(function: Callable[[Array], Array], rows: np.ndarray) -> Run:
    """A pure function under vmap if the form is wide, and otherwise in turn on each core."""
    mapped = RowMap(function)

    def run() -> np.ndarray:
        with hardware.placed("simulation"):
            parts = 1 if hardware.is_wide() else hardware.threads()
            size = -(-len(rows) // (parts * len(hardware.devices())))
            shares = np.array_split(rows, min(parts, len(rows)))
            results = in_threads(lambda share: mapped.gathered(rows=share, size=size), shares)
            return np.concatenate(list(results))

    return run


def _likelihood(rows: int) -> Run:
    survey = read_survey("example:sheep")
    model = fit(survey, "MP/ztnb").model
    likelihood = log_likelihood(survey, model)
    estimates, unravel = ravel_pytree(model)

    def likelihood_gradient(values: Array) -> Array:
        value, slopes = jax.value_and_grad(lambda x: likelihood(unravel(x)))(values)
        return jnp.append(slopes, value)

    return _by_row(likelihood_gradient, np.outer(np.linspace(0.8, 1.2, rows), estimates))


def _refits(rows: int) -> Run:
    fitted = fit(read_survey("example:sheep"), "MP/ztnb")

    def run() -> np.ndarray:
        draws = bootstrap(fitted, replicates=rows).draws
        # Unlike the shapes, these are finite in the refits that end on a boundary.
        moments = "rate_mean", "rate_variance", "clump_mean", "clump_variance"
        return np.column_stack([draws[name] for name in moments])

    return run


def _short_dosing() -> Scenario:
    return read_scenario("example:kazakhstan_dosing").replace(run={"burn_in": 5, "years": 5})


def _simulation(rows: int) -> Run:
    scenario = _short_dosing()
    since = int(np.searchsorted(scenario.run.times, 0))

    def run() -> np.ndarray:
        series = simulate(scenario, replicates=rows).series
        dogs, sheep = (series[f"{host}_prevalence"][:, since:] for host in ("dog", "sheep"))
        return np.column_stack([dogs[:, 0], sheep[:, 0], dogs.mean(axis=1), sheep.mean(axis=1)])

    return run


def _rollout(rows: int) -> Run:
    scenario = _short_dosing()
    since = int(np.searchsorted(scenario.run.times, 0))

    def rollout_summaries(seed: Array) -> Array:
        run = rollout(scenario, jax.random.key(seed))
        prevalences = jnp.stack([run.dog_prevalence, run.sheep_prevalence])[:, since:]
        return jnp.append(prevalences[:, 0], prevalences.mean(axis=1))

    return _by_row(rollout_summaries, np.arange(rows))


def long_programme() -> Scenario:
    """A made-up district that doses its owned dogs monthly for 25 years, and then stops for 12."""
    dosing = {"kind": "dose-dogs", "every": "1 month", "coverage": 0.7, "groups": ["owned"]}
    return read_scenario("example:kazakhstan_dosing").replace(
        dogs={"prepatent": "6 weeks"},
        sheep={
            "contact_scale": 4.5,
            "carcass_factor": 0.8,
            "slaughter_ages": list(range(1, 9)),
            "slaughter_weights": [100, 65, 42, 27, 18, 12, 8, 5],
        },
        eggs={"lifetime": "3 months"},
        dog_group=[
            {"name": "owned", "share": 0.9},
            {"name": "stray", "share": 0.1, "access": 2, "mean_lifespan": 2},
        ],
        run={"burn_in": 0, "years": 37, "step": 0.04},
        control=[dosing | {"stop": 24.95}],
    )


def mean_prevalence(scenario: Scenario) -> Array:
    return time_course(scenario).dog_prevalence.mean()


def _gradient(rows: int) -> Run:
    scenario = long_programme()

    def time_course_gradient(contact_scale: Array) -> Array:
        changed = scenario.replace(sheep={"contact_scale": contact_scale})
        value, slopes = jax.value_and_grad(mean_prevalence)(changed)
        return jnp.append(ravel_pytree(slopes)[0], value)

    return _by_row(time_course_gradient, np.linspace(4, 5, rows))


def _posterior(rows: int) -> Run:
    """Two iterations of every chain. With the same random numbers, both forms take one path."""
    posterior = records_posterior("example:hutubi")._density
    generator, size = np.random.default_rng(0), posterior.model.size
    points = generator.normal(0, 0.3, (rows, size))
    randomness = Randomness(
        generator.normal(size=(2, rows, size)),
        np.full((2, rows), 0.01),
        generator.exponential(size=(2, rows)),
    )

    def run() -> np.ndarray:
        with hardware.placed("posterior"):
            kernel = WideKernel(posterior, rows) if hardware.is_wide() else NarrowKernel(posterior)
            fields = kernel.run(kernel.evaluate(points), randomness, np.eye(size), leaps=3)
        return np.column_stack([field[-1] for field in fields[: len(Chains._fields)]])

    return run


def _planning(rows: int) -> Run:
    scenario = read_scenario("example:kazakhstan_control").replace(
        dogs={"count": 300},
        sheep={"count": 3200},
        run={"burn_in": 0, "years": 20, "step": 0.05},
        programme=[],
        plan={"by": 14, "default_stresses": False},
    )

    def run() -> np.ndarray:
        best = plan(scenario, replicates=rows)
        return np.array([[best.cost], [best.reached]], float)

    return run


def _extinction(rows: int) -> Run:
    process = read_process("example:toxoplasma")
    return lambda: simulate_extinction(process, replicates=rows).stopped_at[:, None]


WORKLOADS = {
    "likelihood": Workload(_likelihood, 1024, agreement.SAME_BUT_FOR_ROUNDING),
    "refits": Workload(_refits, 2048, agreement.SAME_OPTIMA, "refits"),
    "simulation": Workload(_simulation, 256, agreement.SAME_LAW, "simulation"),
    "rollout": Workload(_rollout, 128, agreement.SAME_LAW),
    "gradient": Workload(_gradient, 32, agreement.SAME_BUT_FOR_ROUNDING),
    # A whole wide fit takes 512 × 72 iterations, and a narrow one 8 × 270.
    "posterior": Workload(
        _posterior, WIDE_CHAINS, agreement.SAME_BUT_FOR_ROUNDING, "posterior", least_speed_up=17
    ),
    "planning": Workload(_planning, 128, agreement.SAME_PLAN, "planning"),
    "extinction": Workload(_extinction, 4096, agreement.SAME_BUT_FOR_ROUNDING, "extinction"),
}
