import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest

from jaxecho.numerics import special
from jaxecho.numerics.precision import in_either_precision, unshared


def test_a_plain_call_is_in_float64_and_a_trace_keeps_its_precision():
    third = in_either_precision(lambda x: jnp.asarray(x, float) / 3)
    assert third(1.0).dtype == np.float64
    assert jax.jit(third)(1.0).dtype == jax.grad(third)(1.0).dtype == np.float32
    with jax.enable_x64(True):
        assert jax.jit(third)(1.0).dtype == np.float64


ELEMENTARY = {
    "quick_log": (special.quick_log, mp.log, (-37, 38)),
    "log_ratio": (lambda x: special.log_ratio(1 + x, x), mp.log1p, (-20, 20)),
    "any_event": (special.any_event, lambda x: -mp.expm1(-x), (-20, 20)),
    "mean_decay": (special.mean_decay, lambda x: -mp.expm1(-x) / x, (-20, 15)),
    "log1mexp": (special.log1mexp, lambda x: mp.log(-mp.expm1(-x)), (-20, 1.5)),
}


@pytest.mark.parametrize("name", ELEMENTARY)
def test_elementary_functions_and_their_slopes_are_right_in_float32(name):
    function, exact, decades = ELEMENTARY[name]
    x = np.float32(np.append(np.logspace(*decades, 60), np.geomspace(1e-3, 3, 140)))
    values, slopes = jax.jit(lambda x: jax.jvp(function, (x,), (jnp.ones_like(x),)))(x)
    assert values.dtype == np.float32
    with mp.workdps(60):
        points = [mp.mpf(float(point)) for point in x]
        np.testing.assert_allclose(values, [float(exact(p)) for p in points], rtol=5e-7)
        if name != "quick_log":  # which is never differentiated
            expected = [float(mp.diff(exact, p, h=p * 1e-15)) for p in points]
            np.testing.assert_allclose(slopes, expected, rtol=2e-6, atol=1e-7)


def test_a_constant_that_float32_has_read_keeps_its_digits_for_float64():
    tenths = np.array([0.1, 0.2])
    scaled = jax.jit(lambda x: x * jnp.asarray(unshared(tenths)))
    assert scaled(1.0).dtype == np.float32
    with jax.enable_x64(True):
        assert scaled(1.0).tolist() == [0.1, 0.2]


def test_float32_products_keep_all_their_digits_on_a_gpu():
    square = in_either_precision(lambda x: (x @ x).sum())
    text = jax.jit(jax.grad(jax.jit(square))).lower(np.ones((2, 2))).as_text()
    assert text.count("[HIGHEST, HIGHEST]") == text.count("dot_general") > 0
