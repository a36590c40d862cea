"""A user's curve of decay, and GL."""

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from scipy import integrate, special

import jaxecho as je
from jaxecho.numerics.special import log_upper_gamma
from tests.support import reference

CLUMPS = {"rate": 0.7, "log_mean": 5.0, "log_sd": 2.5}
CORNERS = np.array([0, 0.2, 0.5, 0.7, 1, 1.3, 2, 3])
CURVES = {
    "exponential": lambda xp, u: xp.exp(-u),
    "Weibull": lambda xp, u: xp.exp(-(u**0.3)),
    "ramp": lambda xp, u: xp.maximum(1 - u, 0) ** 0.5,
    "steps": lambda xp, u: xp.where(u < 1, 1.0, xp.where(u < 2, 0.5, xp.where(u < 3, 0.45, 0))),
    "power": lambda xp, u: (1 + 9 * u) ** -0.7,
    "table": lambda xp, u: xp.interp(u, CORNERS, xp.array([1, 1, 0.8, 0.75, 0.4, 0.4, 0.2, 0.1])),
    "half": lambda xp, u: xp.exp(-u) / 2,
    "rising": lambda xp, u: (1 - u) ** 2,
    "negative": lambda xp, u: 1 - u,
    "NaN": lambda xp, u: xp.sqrt(1 - u),
    "stairs": lambda xp, u: xp.maximum(1 - xp.floor(100 * u) / 200, 0),
}


class Curve(je.Decay):
    """Any of the curves, so that they share their programs."""

    length: float = je.parameter()
    kind: float = je.parameter(je.Domain.NON_NEGATIVE)

    def remaining(self, elapsed):
        shares = [curve(jnp, elapsed / self.length) for curve in CURVES.values()]
        return jnp.select([self.kind == kind for kind in range(len(shares))], shares)


class Step(je.Decay):
    life: float = je.parameter()

    def remaining(self, elapsed):
        return jnp.where(elapsed < self.life, 1.0, 0.0)


def model_of(name, length, **clumps):
    return je.shot_noise(Curve(length, list(CURVES).index(name)), **CLUMPS | clumps)


def by_panjer(name, length, age, *, rate, log_mean, log_sd):
    normal = np.linspace(-9, 9, 361)
    sizes = np.arange(1, 32)
    weights = np.exp(-(normal**2) / 2) / np.exp(-(normal**2) / 2).sum()

    def chances(elapsed):
        load = np.exp(log_mean + log_sd * normal) * max(CURVES[name](np, elapsed / length), 1e-300)
        poisson = np.exp(np.outer(sizes, np.log(load)) - load - special.gammaln(sizes + 1)[:, None])
        return np.vstack([-np.expm1(-load), poisson]) @ weights

    jumps = rate * integrate.quad_vec(chances, 0, age, points=length * CORNERS, epsrel=1e-8)[0]
    law = [np.exp(-jumps[0])]
    for count in sizes:
        law.append((sizes[:count] * jumps[1 : count + 1]) @ law[::-1] / count)
    return np.log(law)


@pytest.mark.slow
def test_any_curve_matches_panjers_recursion():
    for name in list(CURVES)[1:6]:
        for clumps, age in ((CLUMPS, 5.0), ({"rate": 2, "log_mean": 2, "log_sd": 0.4}, 0.7)):
            log_prob = model_of(name, 0.6, **clumps).log_prob(np.arange(32), age)
            expected = by_panjer(name, 0.6, age, **clumps)
            np.testing.assert_allclose(log_prob, expected, rtol=0, atol=1e-7, err_msg=name)
    assert model_of("power", 1.0).derived["infection_length"] == np.inf


@pytest.mark.slow
def test_an_exponential_curve_gives_pt():
    counts, ages = np.array([0, 1, 2, 5, 20, 100, 1e3, 1e5])[:, None], np.array([1e-3, 0.5, 3, 80])
    for decay, clumps in ((6.0, {}), (0.01, {"log_sd": 6}), (300.0, {"rate": 30})):
        model = model_of("exponential", 1 / decay, **clumps)
        pt = je.model("PT", decay=decay, **CLUMPS | clumps)
        np.testing.assert_allclose(
            model.log_prob(counts, ages), pt.log_prob(counts, ages), rtol=0, atol=1e-6
        )
        np.testing.assert_allclose(model.variance(ages), pt.variance(ages), rtol=1e-10)
    draws = [m.sample(jax.random.key(0), np.full(1000, 2.0)) for m in (model, pt)]
    np.testing.assert_array_equal(*draws)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("half", "starts at 0.5"),
        ("rising", "rises after 1.0"),
        ("negative", "is negative after 1.0"),
        ("NaN", "gives NaN after 1.0"),
        ("stairs", "too many corners"),
    ],
)
def test_what_is_not_a_curve_of_decay_is_refused(name, words):
    with pytest.raises(je.InputError, match=words):
        model_of(name, 1.0)


def test_a_parameter_may_not_take_a_name_of_the_model():
    class Clashing(Step):
        rate: float = je.parameter()

    with pytest.raises(je.InputError, match="already uses that name"):
        je.shot_noise(Clashing(), **CLUMPS)


def test_the_time_until_a_share_has_derivatives_even_at_a_step(x64):
    class Cut(Step):
        def remaining(self, elapsed):
            return jnp.where(elapsed < self.life**2, jnp.exp(-self.life * elapsed), 1e-20)

    def times(life):
        return (Cut(life).time_until(jnp.array([0, -1, -30, -50])),) * 2

    slopes, values = jax.jit(jax.jacrev(times, has_aux=True))(2.0)
    np.testing.assert_allclose([values, slopes], [[0, 0.5, 4, np.inf], [0, -0.25, 4, 0]])


@pytest.mark.slow
def test_a_fit_finds_the_time_of_a_step(fitted):
    """With clumps this large, Poisson counts are nearly those of CS."""
    cs = fitted("dogs", "CS")
    fit = je.fit(cs.survey, je.shot_noise(Step(2.0), **CLUMPS))
    assert fit.status == "converged"
    assert fit.parameters["life"] == pytest.approx(cs.parameters["duration"], rel=0.1)


def test_the_upper_gamma_function_and_its_second_derivative_in_the_shape(x64):
    def results(shape, x):
        return log_upper_gamma(shape, x), jax.hessian(log_upper_gamma)(shape, x)

    def exact(shape, x):
        def log_q(a):
            return mpmath.log(mpmath.gammainc(a, x, regularized=True))

        return float(log_q(shape)), float(mpmath.diff(log_q, shape, 2))

    points = [(a, x) for a in (0.02, 1, 2.5, 300) for x in (1e-9, 1.99, 2, 0.9 * a, a, a + 200)]
    ours = jax.jit(jax.vmap(results))(*np.array(points, float).T)
    with mpmath.workdps(30):
        np.testing.assert_allclose(np.transpose(ours), [exact(*p) for p in points], 1e-8, 1e-11)


def test_gl_matches_the_reference():
    for case in reference("gamma_lives"):
        # Padded to the size that the other tests compile.
        counts = np.append(case["count"], np.arange(500, 1517))
        log_prob = je.model("GL", **case["parameters"]).log_prob(counts, case["age"])
        np.testing.assert_allclose(log_prob[:7], case["log_prob"], rtol=0, atol=1e-8)


@pytest.mark.slow
def test_gl_recovers_its_parameters_from_synthetic_dogs(optimised):
    truth = {"rate": 1.5, "log_mean": 4.3, "log_sd": 1.8, "decay": 1.5, "stages": 4.0}
    ages = np.geomspace(0.1, 6, 12).repeat(2500)
    survey = je.Survey(age=ages, count=je.model("GL", **truth).sample(jax.random.key(0), ages))
    fit = je.fit(survey, "GL")
    assert fit.status == "converged"
    for name, value in truth.items():
        estimate = fit.estimates[name]
        assert abs(estimate.estimate - value) < 3 * estimate.standard_error < 0.5 * value
    test = je.likelihood_ratio_test(je.fit(survey, "PT"), fit)
    assert test.reference == "χ²(1)" and test.p_value < 1e-6
