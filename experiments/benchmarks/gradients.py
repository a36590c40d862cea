"""Time a gradient of `log_likelihood` against that of `log_prob(...).sum()`, and the Hessians.

The surveys are synthetic, and the times are those of the processor.
"""

import time

import jax
import numpy as np
from harness import DOGS, SHEEP, pin_to_one_core
from jax.flatten_util import ravel_pytree

import jaxecho as je

PUBLISHED = {"rate_shape": 0.941, "rate_scale": 0.343, "clump_shape": 0.351, "clump_scale": 5.859}
TURNS = 9


def cpu_seconds(function, *arguments, repeats: int = 1) -> float:
    began = time.process_time()
    for _ in range(repeats):
        jax.block_until_ready(function(*arguments))
    return (time.process_time() - began) / repeats


def gradients() -> None:
    survey, model = je.read_survey(SHEEP), je.model("MP/ztnb", **PUBLISHED)
    by_cell = jax.jit(jax.grad(je.log_likelihood(survey, model)))
    by_host = jax.jit(jax.grad(lambda model: model.log_prob(survey.count, survey.age).sum()))
    for name, gradient, repeats in (("log_likelihood", by_cell, 200), ("log_prob", by_host, 2)):
        first = cpu_seconds(gradient, model)
        steady = np.median([cpu_seconds(gradient, model, repeats=repeats) for _ in range(TURNS)])
        print(f"{name}: {1000 * steady:.3f} ms a gradient; compiling, {first:.1f} s.", flush=True)
    slopes = (ravel_pytree(gradient(model))[0] for gradient in (by_cell, by_host))
    np.testing.assert_allclose(*slopes, rtol=1e-8)


def hessians(file: str, name: str) -> None:
    survey = je.read_survey(file)
    cold, fit = cpu_seconds(je.fit, survey, name), je.fit(survey, name)
    likelihood, (x, unravel) = je.log_likelihood(survey, name), ravel_pytree(fit.model)
    hessian = jax.jit(jax.hessian(lambda x: likelihood(unravel(x))))
    first, steady = cpu_seconds(hessian, x), cpu_seconds(hessian, x, repeats=20)
    exact = np.sqrt(np.diag(np.linalg.inv(-hessian(x))))
    reported = [fit.estimates[parameter].standard_error for parameter in fit.parameters]
    print(
        f"{name}: a first fit takes {cold:.1f} s. An exact Hessian compiles in {first:.1f} s and "
        f"takes {1000 * steady:.2f} ms. Standard errors differ by "
        f"{np.abs(reported / exact - 1).max():.0e} of their size.",
        flush=True,
    )


if __name__ == "__main__":
    pin_to_one_core()
    jax.config.update("jax_enable_x64", True)
    gradients()
    for case in ((SHEEP, "reversible"), (SHEEP, "MP/ztnb"), (DOGS, "PT")):
        hessians(*case)
