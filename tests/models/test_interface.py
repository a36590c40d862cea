"""What every model promises."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

import jaxecho as je
from jaxecho.inference.likelihood.layout import lay_out
from jaxecho.models.registry import MODELS
from tests.support import SHEEP, chi_square_p, differences, simulated_survey

VALUES = SHEEP | {
    "rate": 0.8,
    "clump_intensity": 4.1,
    "log_mean": 1.2,
    "log_sd": 0.7,
    "decay": 1.5,
    "duration": 1.3,
    "stages": 2.5,
    "clump_share": 0.8,
    "aggregation": 0.6,
    "log_mean_slope": 0.1,
    "zero_logit": 0.4,
    "zero_logit_slope": -0.3,
    "loss": 0.4,
    "waning": 0.3,
    "delay": 0.5,
    "shift": -0.4,
    "plateau": 0.4,
    "onset": 0.2,
    "growth": 1.4,
    "burden_shape": 0.6,
    "burden_scale": 3.0,
    "infected_share": 0.3,
}


SLOW_TO_COMPILE = "GL", "P/log", "MP/log"


def example(name):
    return je.model(name, **{key: VALUES[key] for key in MODELS[name].parameters})


# Two-part models only pair these curves with two laws, so one of each law stands for the rest.
@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=pytest.mark.slow if name in SLOW_TO_COMPILE else ())
        for name in MODELS
        if "+" not in name or name in ("waning+ztnb", "delayed+lognormal")
    ],
)
def test_draws_moments_and_prevalence_follow_log_prob(name):
    model = example(name)
    counts = np.arange(1024 if MODELS[name].needs_counts else 2)
    law = np.exp(model.log_prob(counts, 2.0))
    assert law.sum() == pytest.approx(1, abs=1e-9)
    draws = np.asarray(model.sample(jax.random.key(1), np.full(60_000, 2.0)))
    assert chi_square_p(draws, counts[:80], law[: min(80, counts.size) - 1]) > 1e-3
    assert float(model.prevalence(2.0)) == pytest.approx(1 - law[0], abs=1e-12)
    if name != "protoscoleces":
        mean = law @ counts
        assert float(model.mean(2.0)) == pytest.approx(mean, rel=1e-7)
        assert float(model.variance(2.0)) == pytest.approx(law @ (counts - mean) ** 2, rel=1e-6)


@pytest.mark.parametrize("name", ["PT", "CS"])
def test_draws_of_huge_clumps(name):
    model = example(name).replace(log_mean=np.log(1e8))
    draws = np.asarray(model.sample(jax.random.key(2), np.full(60_000, 0.5)))
    edges = np.geomspace(2e7, 4e8, 9).round()
    grid = np.linspace(edges[:-1], edges[1:], 33, axis=1).round()
    masses = integrate.simpson(np.exp(model.log_prob(grid, 0.5)), x=grid)
    inside = np.histogram(draws, edges)[0]
    assert (
        stats.chisquare(
            np.append(inside, draws.size - inside.sum()),
            draws.size * np.append(masses, 1 - masses.sum()),
        ).pvalue
        > 1e-3
    )


def test_compound_draws_of_huge_clumps_keep_their_spread():
    model = je.model("P/ztP", rate=1.0, clump_intensity=1e8)
    draws = np.asarray(model.sample(jax.random.key(3), np.ones(60_000)))
    single = draws[(draws > 0) & (draws < 1.5e8)]
    assert stats.kstest(single, stats.norm(1e8, 1e4).cdf).pvalue > 1e-3


@pytest.mark.parametrize("name", ["MP/ztnb", "P/ztP", "PT", "MA", "CS"])
@pytest.mark.slow
def test_gradients_and_hessians_match_finite_differences(name, x64):
    names = list(MODELS[name].parameters)
    # The last count is in the far tail of the shot-noise models, and the first host is a newborn.
    count, age = np.array([0, 0, 1, 7, 60, 9000]), np.array([0, 1, 0.5, 2, 3, 2])

    def total(x):
        return je.model(name, **dict(zip(names, x, strict=True))).log_prob(count, age)

    def slopes(x):
        gradient = jax.grad(lambda x: total(x).sum())(x)
        return gradient, gradient

    both = jax.jit(jax.jacfwd(slopes, has_aux=True))
    x = np.array([VALUES[key] for key in names])
    hessian, gradient = both(x)
    np.testing.assert_allclose(gradient, differences(total, x).sum(axis=0), rtol=1e-6, atol=1e-6)
    np.testing.assert_allclose(hessian, differences(lambda x: both(x)[1], x), rtol=1e-5, atol=1e-5)


def test_models_are_pytrees_that_vmap(x64):
    model = example("MP/1")
    assert jax.tree.leaves(model) == [model.rate_shape, model.rate_scale]
    scales = jnp.array([0.2, 0.9])
    log_prob = jax.vmap(
        lambda scale: model.replace(rate_scale=scale).log_prob(np.arange(3)[:, None], np.ones(2))
    )(scales)
    assert log_prob.shape == (2, 3, 2)
    np.testing.assert_allclose(log_prob[1, :, 0], stats.nbinom(0.941, 1 / 1.9).logpmf(np.arange(3)))


@pytest.mark.parametrize("name", ["MP/ztnb", "PT", "reversible"])
def test_impossible_hosts_and_newborns(name):
    log_prob = example(name).log_prob([0, 1, -1, 0.5, np.nan, 1], [0, 0, 1, 1, 1, -1])
    assert log_prob.tolist() == [0] + [-np.inf] * 5


def test_float32_callers_get_float64_or_are_told_how():
    model = example("NB")
    assert model.log_prob(3, 1.0).dtype == np.float64
    assert not jax.config.jax_enable_x64
    for traced in (jax.jit(model.log_prob), lambda *_: jax.jit(lambda: model.log_prob(3, 1.0))()):
        with pytest.raises(RuntimeError, match="jax_enable_x64"):
            traced(3, 1.0)


@pytest.mark.parametrize(
    ("name", "values", "words"),
    [
        ("MP/ztbn", {}, "Did you mean 'MP/ztnb'"),
        ("P/1", {"rat": 1}, "Did you mean 'rate'"),
        ("P/ztP", {"rate": 1}, "needs: clump_intensity"),
        ("P/1", {"rate": -1}, "positive"),
        ("P/1", {"rate": np.nan}, "positive"),
    ],
)
def test_bad_models_are_explained(name, values, words):
    with pytest.raises(je.InputError, match=words):
        je.model(name, **values)


@pytest.mark.parametrize(
    ("rate", "loss", "waning"), [(0.4, 0.7, 0.3), (0.4, 0.7, 1e-12), (30, 0.01, 8), (0.2, 40, 0)]
)
def test_waning_solves_its_equation(rate, loss, waning):
    ages = np.array([0.1, 1, 8, 80])
    solved = integrate.solve_ivp(
        lambda t, q: rate * np.exp(-waning * t) * (1 - q) - loss * q,
        (0, 80),
        [0],
        "LSODA",
        ages,
        rtol=1e-12,
        atol=1e-14,
    )
    model = je.model("waning", rate=rate, loss=loss, waning=waning)
    np.testing.assert_allclose(model.prevalence(ages), solved.y[0], atol=1e-9)


def test_fertile_share_is_the_mean_over_cyst_ages():
    model = example("fertility")
    ages = np.linspace(0, 3, 2001)
    mean = integrate.simpson(np.asarray(model.of_cyst(ages)), x=ages) / 3
    assert float(model.prevalence(3.0)) == pytest.approx(mean, rel=1e-9)


def test_pooled_counts_are_shared_whole():
    assert je.share_pooled_count(1000, [1, 1, 2]).tolist() == [100, 100, 800]
    assert je.share_pooled_count(10, [0.01, 0.01, 5]).tolist() == [1, 1, 8]
    with pytest.raises(je.InputError):
        je.share_pooled_count(1, [1, 2])


@pytest.mark.parametrize(
    "name",
    [
        *("MP/1", "ZINB-age", "hurdle-age", "waning+ztnb"),
        *(pytest.param(name, marks=pytest.mark.slow) for name in ("MP/ztnb", "PT", "MA", "CS")),
    ],
)
def test_work_shared_between_many_ages_changes_no_score(name, fitted, x64):
    fit = fitted("dogs" if name in ("PT", "MA", "CS") else "sheep", name)
    rng = np.random.default_rng(0)
    survey = simulated_survey(fit.model, np.exp(rng.uniform(-3, 2.5, 500)), 0)
    cells = survey._cells[0]
    level = fit._problem.first_level([fit.model])
    scores = jax.jit(lambda likelihood, model: likelihood.score(model))(
        lay_out(fit.model, cells, level), fit.model
    )
    log_prob, exact = (np.asarray(array)[: len(cells)] for array in scores)
    assert exact.all()
    np.testing.assert_allclose(
        log_prob, fit.model.log_prob(cells.count, cells.age), atol=2e-6, rtol=0
    )


@pytest.mark.parametrize("name", [name for name, model in MODELS.items() if model.wider()])
def test_a_model_equals_the_wider_one_whose_programs_it_shares(name, x64):
    model = MODELS[name]
    counts = np.array([0.0, 1, 7, 5000])
    pinned = np.array(model.wider().pinned)
    pinned[np.isnan(pinned)] = model.coordinates()
    wider = model.wider().model.at(pinned)
    assert wider.schemes() == model.schemes()
    np.testing.assert_allclose(wider.log_prob(counts, 2.0), model.log_prob(counts, 2.0), rtol=1e-12)


def test_a_degeneracy_that_opens_with_a_name_gives_it_as_its_parameter():
    tested = [je.imperfect_tests(MODELS["reversible"], tests=tests) for tests in ([], ["a", "b"])]
    for model in (*MODELS.values(), *tested):
        for degeneracy in model.degeneracies(np.array([1.0, 2.0])):
            opening = degeneracy.reason.split()[0]
            is_name = opening in (*model.parameters, "a", "b")
            assert degeneracy.reason.values.get("parameter") == (opening if is_name else None)
