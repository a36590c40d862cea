"""Other people's optimisers, against the reference maxima and our own search."""

import pickle

import jax
import numpy as np
import optax
import optimistix
import pytest

import jaxecho as je
from jaxecho.inference.search.optimisers import Optimiser
from jaxecho.numerics import compiling
from tests.support import SHEEP, reference, simulated_survey

AGES = np.arange(1.0, 6).repeat(40)
MIXED = je.model("MP/1", rate_shape=0.9, rate_scale=0.7)
SURVEY = simulated_survey(MIXED, AGES, 0, covariates={"dogs": np.arange(200) % 3})
ADAM = optax.adam(0.05)


@pytest.fixture(scope="module")
def usual():
    return je.fit(SURVEY, "MP/1")


def maximum_of(example, name):
    rows = reference("fits")[f"synthetic_{example}.csv"]
    return next(row["log_likelihood"] for row in rows if row["model"] == name)


def test_adam_gives_the_same_fit(usual):
    fit = pickle.loads(pickle.dumps(je.fit(SURVEY, "MP/1", optimiser=ADAM)))
    assert (fit.status, fit.reason) == (usual.status, usual.reason)
    assert fit.parameters == pytest.approx(usual.parameters, rel=1e-3)
    error = usual.estimates["rate_shape"].standard_error
    assert fit.estimates["rate_shape"].standard_error == pytest.approx(error, rel=1e-3)


def test_fixed_parameters_and_boundaries_hold():
    held = je.fit(SURVEY, "MP/1", fixed={"rate_shape": 2.0}, optimiser=ADAM)
    expected = je.fit(SURVEY, "MP/1", fixed={"rate_shape": 2.0})
    assert held.parameters == pytest.approx(expected.parameters, rel=1e-4)
    even = je.fit(je.Survey(age=1, count=[2, 3] * 10), "MP/1", optimiser=ADAM)
    assert (even.status, even.model.simplest_name()) == ("boundary", "P/1")
    assert even.estimates["rate_mean"].estimate == pytest.approx(2.5, rel=1e-3)


@pytest.mark.parametrize(
    "optimiser",
    [optax.sgd(1e-9), pytest.param(optax.sgd(1e3), marks=pytest.mark.slow)],
    ids=["crawls", "flies off"],
)
def test_one_that_stops_short_is_not_finished_by_ours(optimiser):
    fit = je.fit(SURVEY, "MP/1", optimiser=optimiser)
    assert fit.status == "failed"
    assert "learning rate" in fit.remedy


@pytest.mark.slow
def test_refits_agree_or_are_counted_as_failed_and_checkpoints_keep_them_apart(usual, tmp_path):
    def bootstrap(optimiser, folder):
        with je.running(checkpoint=tmp_path / folder):
            return je.bootstrap(usual, replicates=200, optimiser=optimiser)

    ours, adams, none = map(bootstrap, (None, ADAM, optax.set_to_zero()), ("a", "b", "c"))
    for folder in ("a", "b"):
        with pytest.raises(je.InputError, match="other inputs"):
            bootstrap(optax.set_to_zero(), folder)
    assert adams.status_counts == ours.status_counts
    np.testing.assert_allclose(adams.draws["rate_shape"], ours.draws["rate_shape"], rtol=1e-3)
    assert (adams.draws["rate_shape"] != ours.draws["rate_shape"]).all()
    assert none.status_counts["failed"] == 200


@pytest.mark.slow
def test_maximise_takes_a_schedule_under_vmap_and_says_when_it_stopped_short(usual, x64):
    def solve(optimiser, count):
        return je.maximise(MIXED, count, AGES, optimiser=optimiser)

    schedule = optax.warmup_cosine_decay_schedule(0.0, 0.1, 200, 2000)
    chain = optax.chain(optax.clip_by_global_norm(1.0), optax.adam(schedule))
    maxima = jax.vmap(lambda count: solve(chain, count))(np.stack([SURVEY.count, 2 * SURVEY.count]))
    assert maxima.converged.all()
    assert maxima.log_likelihood[0] == pytest.approx(usual.log_likelihood, abs=1e-6)
    assert not solve(optax.sgd(1e-9), SURVEY.count).converged


@pytest.mark.slow
def test_a_line_search_works_with_formulas():
    fits = [
        je.fit(SURVEY, "MP/1", formulas="rate ~ dogs", optimiser=optimiser)
        for optimiser in (None, optax.lbfgs())
    ]
    assert fits[1].status == "converged"
    assert fits[1].parameters == pytest.approx(fits[0].parameters, abs=1e-3)


@pytest.mark.slow
def test_a_callback_sees_every_step_though_traces_are_stored(tmp_path, monkeypatch):
    monkeypatch.setattr(compiling, "_trace_folder", tmp_path)
    steps = []

    def watch(updates, params):
        jax.debug.callback(steps.append, params)
        return updates

    fit = je.fit(SURVEY, "MP/1", optimiser=optax.chain(optax.stateless(watch), ADAM))
    jax.effects_barrier()
    assert np.abs(np.array(steps) - fit.model.coordinates()).sum(axis=1).min() < 1e-6  # in float32


def test_optimisers_are_known_by_what_they_do(x64):
    def watcher():
        return optax.stateless(lambda g, _: (jax.debug.callback(lambda _: None, g), g)[1])

    assert Optimiser.of(optax.adam(0.05), 2) == Optimiser.of(ADAM, 2)
    assert Optimiser.of(optax.adam(0.050000001), 2) != Optimiser.of(ADAM, 2)
    assert Optimiser.of(watcher(), 2) != Optimiser.of(watcher(), 2)


@pytest.mark.parametrize(
    ("optimiser", "message"),
    [
        (optax.adam, "with its brackets"),
        ("adam", "must be an optax"),
        (optax.lookahead(ADAM, 5, 0.5), "cannot take a step"),
    ],
)
def test_what_is_not_an_optimiser_is_refused(optimiser, message):
    with pytest.raises(je.InputError, match=message):
        je.fit(SURVEY, "MP/1", optimiser=optimiser)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("example", "name", "optimiser"), [("sheep", "MP/ztnb", ADAM), ("dogs", "PT", optax.lbfgs())]
)
def test_optax_reaches_the_reference_maxima(example, name, optimiser):
    fit = je.fit(je.read_survey(f"example:{example}"), name, optimiser=optimiser)
    assert fit.status == "converged"
    assert fit.log_likelihood == pytest.approx(maximum_of(example, name), abs=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("example", "name", "start"),
    [
        ("sheep", "MP/ztnb", SHEEP),
        ("dogs", "PT", {"rate": 1.0, "log_mean": 4.0, "log_sd": 2.0, "decay": 3.0}),
    ],
)
def test_optimistix_reaches_the_reference_maxima(example, name, start, x64):
    likelihood = je.log_likelihood(je.read_survey(f"example:{example}"), name)
    solution = optimistix.minimise(
        lambda tree, _: -likelihood(je.constrain(tree)),
        optimistix.BFGS(rtol=1e-9, atol=1e-9),
        je.unconstrain(je.model(name, **start)),
    )
    assert -solution.state.f_info.f == pytest.approx(maximum_of(example, name), abs=2e-4)
