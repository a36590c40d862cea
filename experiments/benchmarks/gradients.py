"""Time a gradient of `log_likelihood` against that of `log_prob(...).sum()`, and the Hessians.

Usage: python gradients.py [CHECKOUT]

CHECKOUT is the folder of release 0.2.0, whose `log_prob` is the peer. Without it, the peer is this
release's. The surveys are synthetic, and the times are those of the processor.
"""

import json
import os
import subprocess
import sys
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


def serve_as_peer() -> None:
    """Print the first call's time and the gradient, and then one time for each line read."""
    survey, model = je.read_survey(SHEEP), je.model("MP/ztnb", **PUBLISHED)
    gradient = jax.jit(jax.grad(lambda model: model.log_prob(survey.count, survey.age).sum()))
    first = cpu_seconds(gradient, model)
    print(json.dumps([first, ravel_pytree(gradient(model))[0].tolist()]), flush=True)
    for _ in sys.stdin:
        print(cpu_seconds(gradient, model, repeats=2), flush=True)


def gradients(checkout: str | None) -> None:
    model = je.model("MP/ztnb", **PUBLISHED)
    gradient = jax.jit(jax.grad(je.log_likelihood(je.read_survey(SHEEP), model)))
    first, times = cpu_seconds(gradient, model), []
    with subprocess.Popen(
        [sys.executable, __file__, "--peer"],
        env=os.environ | ({"PYTHONPATH": checkout} if checkout else {}),
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as peer:
        peers_first, expected = json.loads(peer.stdout.readline())
        np.testing.assert_allclose(ravel_pytree(gradient(model))[0], expected, rtol=1e-8)
        for _ in range(TURNS):
            print(file=peer.stdin, flush=True)
            times.append((float(peer.stdout.readline()), cpu_seconds(gradient, model, repeats=200)))
    theirs, ours = 1000 * np.median(times, axis=0)
    print(f"The peer's log_prob: {theirs:.1f} ms a gradient; compiling, {peers_first:.1f} s.")
    print(f"log_likelihood: {ours:.3f} ms, {theirs / ours:.0f} times faster; {first:.1f} s.")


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
    if sys.argv[1:] == ["--peer"]:
        serve_as_peer()
    else:
        gradients(sys.argv[1] if sys.argv[1:] else None)
        for case in ((SHEEP, "reversible"), (SHEEP, "MP/ztnb"), (DOGS, "PT")):
            hessians(*case)
