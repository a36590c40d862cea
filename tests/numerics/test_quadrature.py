"""Against closed forms and mpmath."""

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from scipy import special, stats

import jaxecho as je
from jaxecho.numerics.quadrature import contour, gauss_hermite, stehfest

TIMES = np.geomspace(0.01, 100, 25)
SMOOTH = {
    "exponential": (lambda s: 1 / (s + 1), np.exp(-TIMES)),
    "cubic": (lambda s: 6 / s**4, TIMES**3),
    "infinite at 0": (lambda s: s**-0.5, (np.pi * TIMES) ** -0.5),
    "with an atom": (
        lambda s: jnp.exp(-3 * s / (1 + s)),
        np.exp(-3 - TIMES) * np.sqrt(3 / TIMES) * special.i1(2 * np.sqrt(3 * TIMES)),
    ),
}
PEAKED = {
    "Lévy": (lambda s: jnp.exp(-jnp.sqrt(s)), stats.levy.pdf(TIMES, scale=0.5)),
    "overflowing": (lambda s: 1 / (1 + s) ** 20, stats.gamma.pdf(TIMES, 20)),
    "damped": (lambda s: 1 / ((s + 1) ** 2 + 1), np.exp(-TIMES) * np.sin(TIMES)),
}
UNSUITED = {
    "sine": (lambda s: 1 / (s**2 + 1), np.sin(TIMES)),
    "a faint ripple": (lambda s: 1 / s + 1e-3 / (s**2 + 100), 1 + 1e-4 * np.sin(10 * TIMES)),
    "growth": (lambda s: 1 / (s - 1), np.exp(TIMES)),
    "a pole at the ray's start when t = 1": (lambda s: 1 / (s - 2.5), np.exp(2.5 * TIMES)),
    "a double pole there": (lambda s: (s - 2.5) ** -2, TIMES * np.exp(2.5 * TIMES)),
    "uniform": (lambda s: -jnp.expm1(-2 * s) / s, 1.0 * (TIMES < 2)),
    "narrow": (lambda s: (1 + s / 1000) ** -1000, stats.gamma.pdf(TIMES, 1000, scale=1e-3)),
}


def errors(inverse, transform, exact):
    """In the measure that the docstrings use."""
    size = np.maximum(np.abs(exact), np.abs(transform(1 / TIMES)) / TIMES)
    return np.abs(inverse - exact) / size


@pytest.mark.parametrize("name", SMOOTH | PEAKED)
def test_the_contour_gives_closed_forms(name, x64):
    transform, exact = (SMOOTH | PEAKED)[name]
    assert errors(contour(transform, TIMES), transform, exact).max() < 1e-13


@pytest.mark.parametrize("name", SMOOTH)
def test_stehfest_gives_closed_forms(name, x64):
    transform, exact = SMOOTH[name]
    assert errors(stehfest(transform, TIMES), transform, exact).max() < 2e-3


def test_both_agree_with_mpmath_in_a_float32_session():
    def transform(s, library=jnp):
        return library.exp(-((1 + s) ** 0.7)) / (s + 0.5)

    exact = float(mpmath.invertlaplace(lambda s: transform(s, mpmath), 1.5, method="dehoog"))
    assert float(je.quadrature.contour(transform, 1.5)) == pytest.approx(exact, rel=1e-12)
    assert float(je.quadrature.stehfest(transform, 1.5)) == pytest.approx(exact, rel=1e-3)
    with pytest.raises(RuntimeError, match="float32"):
        jax.jit(lambda time: contour(transform, time))(1.5)


@pytest.mark.parametrize("name", UNSUITED)
def test_the_contour_refuses_what_it_would_get_wrong(name, x64):
    transform, exact = UNSUITED[name]
    inverse = np.asarray(jax.jit(lambda time: contour(transform, time))(TIMES))
    assert np.isnan(inverse[-1])
    assert np.all(np.isnan(inverse) | (np.abs(inverse - exact) < 1e-8 * (1 + np.abs(exact))))


def test_stehfest_refuses_a_transform_in_single_precision():
    def rough(s):
        return (1 / (s + 1)).astype(jnp.float32)

    with pytest.raises(je.InputError, match="does not settle"):
        stehfest(rough, 1.0)
    assert abs(float(stehfest(rough, 1.0, tolerance=np.inf)) - np.exp(-1)) > 0.01


@pytest.mark.parametrize(("invert", "accuracy"), [(contour, 1e-11), (stehfest, 2e-3)])
def test_an_inverse_has_the_derivatives_of_its_closed_form(invert, accuracy, x64):
    def inverse(shape, time):
        return invert(lambda s: (1 + s) ** -shape.astype(s.dtype), time)

    def mapped(function):
        return jax.jit(jax.vmap(jax.value_and_grad(function, (0, 1))))

    arguments = np.array([0.5, 2.5]), np.array([0.3, 1.0])
    exact = mapped(lambda shape, time: jax.scipy.stats.gamma.pdf(time, shape))(*arguments)
    computed = mapped(inverse)(*arguments)
    np.testing.assert_allclose(jax.tree.leaves(computed), jax.tree.leaves(exact), rtol=accuracy)
    assert np.isnan(jax.tree.leaves(mapped(inverse)(arguments[0], np.array([0.0, -1.0])))).all()


def test_an_overflow_far_along_the_ray_spoils_no_derivative(x64):
    slope = jax.jit(jax.grad(lambda scale: contour(lambda s: 1 / (1 + scale * s) ** 20, 15.0)))(1.0)
    assert slope == pytest.approx(-5 * stats.gamma.pdf(15, 20), rel=1e-10)


def test_gauss_hermite_is_exact_up_to_its_degree():
    moments = gauss_hermite(lambda x: {"fourth": x**4, "sixth": x**6}, nodes=3)
    assert (float(moments["fourth"]), float(moments["sixth"])) == pytest.approx((3, 9))  # not 15


def test_gauss_hermite_agrees_with_mpmath_and_has_derivatives(x64):
    exact = mpmath.quad(lambda x: mpmath.npdf(x, 0.5, 1.5) / (1 + mpmath.exp(-x)), [-30, 0, 30])
    assert gauss_hermite(jax.nn.sigmoid, 0.5, 1.5) == pytest.approx(float(exact), rel=1e-11)
    mean, sd = np.array([[0.0], [6.0]]), np.array([0.0, 1.0, 3.0])
    slopes = jax.jit(jax.grad(lambda sd: gauss_hermite(jnp.exp, mean, sd).sum()))(sd)
    np.testing.assert_allclose(slopes, (sd * np.exp(mean + sd**2 / 2)).sum(0), 1e-12, 1e-12)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gauss_hermite(jnp.exp, 0.0, -1.0), "sd must be"),
        (lambda: gauss_hermite(jnp.exp, nodes=0), "nodes must be"),
        (lambda: stehfest(jnp.exp, 1.0, order=18), "order must be"),
        (lambda: contour(lambda s: 1 / (s**2 + 1), TIMES), "does not suit"),
        (lambda: contour(lambda s: 1 / s, [1.0, 0.0]), "time must be"),
        (lambda: contour(lambda s: jnp.stack([s, s]), 1.0), "one number"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(je.InputError, match=message):
        call()
