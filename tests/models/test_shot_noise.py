import itertools

import jax
import numpy as np
import pytest

import jaxecho as je
from jaxecho.models.schemes import Block
from tests import oracles
from tests.support import DOGS, differences, reference

COUNTS = np.unique(np.round(np.geomspace(1, 1e7, 16)))
NAMES = ["PT", "MA", "CS"]


def cases(name, log_sds, live_clumps):
    """Parameters and an age that give about so many live clumps."""
    for log_sd, log_mean, live, (age, last) in itertools.product(
        log_sds, [0, 3, 10], live_clumps, [(0.3, 1.0), (8.0, 9.0)]
    ):
        length = min(age, last if name == "CS" else (log_mean + 0.6) / last)
        values = {"rate": live / length, "log_mean": log_mean, "log_sd": log_sd}
        yield values | {"duration" if name == "CS" else "decay": last}, age


@pytest.mark.parametrize("case", reference("shot_noise"), ids=lambda case: case["model"])
def test_reference_values(case):
    log_prob = je.model(case["model"], **case["parameters"]).log_prob(case["count"], case["age"])
    assert np.asarray(log_prob) == pytest.approx(case["log_prob"], abs=1e-7)


@pytest.mark.parametrize("name", NAMES)
def test_accuracy_over_the_stated_range(name):
    for values, age in cases(name, [0.5, 1.2, 4], [0.1, 30]):
        log_prob = np.asarray(je.model(name, **values).log_prob(COUNTS, age))
        exact = oracles.shot_noise_by_shifted_gaussian(name, values, age, COUNTS)
        covered = COUNTS * exact > 1e-7
        assert log_prob[covered] == pytest.approx(np.log(exact[covered]), abs=1e-6)
        assert np.isfinite(log_prob).all()
        assert (np.diff(log_prob[np.argmax(log_prob + np.log(COUNTS)) :]) < 0).all()


@pytest.mark.parametrize("name", NAMES)
def test_far_tails_have_the_stated_accuracy(name):
    counts = np.array([2, 9, 140] if name == "PT" else [2, 9, 140, 2000, 400_000])
    for values, age in cases(name, [0.5], [0.1, 30]):
        if name == "PT":
            exact = oracles.poisson_transform_by_panjer(*values.values(), age, 140)[counts]
        else:
            exact = np.array(
                [oracles.shot_noise_on_a_lattice(name, values, age, y, 400) for y in counts]
            )
        log_prob = np.asarray(je.model(name, **values).log_prob(counts, age))
        far = (exact < -20) & (exact > -600)
        assert log_prob[far] == pytest.approx(exact[far], rel=0.25)


@pytest.mark.parametrize("name", ["PT", "CS"])
def test_quick_schemes_are_right_wherever_they_say_so(name, x64):
    counts = np.append(0, COUNTS)
    block = Block(None, counts, np.zeros(counts.size, int), np.arange(counts.size))
    for level in (0, 1):
        trusted_points = 0
        score = None
        for values, age in cases(name, [0.8, 1.6, 3, 4.5], [0.3, 3.5, 7.5]):
            model = je.model(name, **values)
            scheme = model.schemes()[level]
            score = score or jax.jit(scheme.score)
            arguments = (
                block._replace(ages=np.array([age])),
                scheme.constants(),
                scheme.prepare(model, counts),
            )
            log_prob, trusted = map(np.asarray, score(model, *arguments))
            assert log_prob[trusted] == pytest.approx(
                np.asarray(model.log_prob(counts, age))[trusted], abs=1e-4
            )
            trusted_points += trusted.sum()
        assert trusted_points > 200


@pytest.mark.parametrize("name", NAMES)
def test_never_nan_at_absurd_parameters(name):
    last = "duration" if name == "CS" else "decay"
    for rate, log_mean, log_sd, pace in itertools.product(
        [1e-9, 1e5], [-50, 6, 6000], [0.4, 3000], [1e-9, 1e6]
    ):
        model = je.model(name, rate=rate, log_mean=log_mean, log_sd=log_sd, **{last: pace})
        assert (np.asarray(model.log_prob([0, 1, 50, 1e7], 2.0)) <= 0).all()


def test_clumps_too_even_for_the_scheme_are_refused():
    with pytest.raises(je.InputError, match="log_sd"):
        je.model("PT", **DOGS | {"log_sd": 0.1}).log_prob(3, 1.0)


def test_mean_lengths_are_the_published_ones():
    mass = je.model("MA", rate=0.501, log_mean=5.474, log_sd=2.804, decay=9.62)
    assert mass.derived["infection_length"] == pytest.approx(0.572, abs=5e-4)
    assert je.model("PT", **DOGS).derived["infection_length"] == pytest.approx(0.745, abs=5e-4)


def test_published_scheme_matches_its_reference():
    for case in reference("published_scheme"):
        model = je.published_scheme(
            je.model("PT", **case["parameters"]), nodes=case["nodes"], order=case["order"]
        )
        assert np.exp(model.log_prob(case["x"], case["age"])) == pytest.approx(
            case["density"], rel=0.005
        )


@pytest.mark.parametrize("name", ["PT", "MA"])
def test_published_scheme_approaches_the_exact_one_with_more_nodes(name):
    exact = je.model(name, **DOGS)
    counts = [0, 3, 300, 10_000] if name == "PT" else [0, 300, 10_000]
    log_prob = je.published_scheme(exact, nodes=400).log_prob(counts, 3.0)
    assert np.asarray(log_prob) == pytest.approx(np.asarray(exact.log_prob(counts, 3.0)), abs=0.01)


def test_published_matching_is_close_for_even_clumps_and_differentiable(x64):
    values = {"rate": 2.0, "log_mean": 0.5, "log_sd": 0.5, "duration": 1.0}
    exact = je.model("CS", **values)
    model = je.published_scheme(exact)
    counts = np.array([5.0, 8.0])
    both_sides = (np.exp(exact.log_prob(counts, 2.0)) + np.exp(exact.log_prob(counts + 1, 2.0))) / 2
    assert np.exp(model.log_prob(counts, 2.0)) == pytest.approx(both_sides, rel=0.03)
    score = jax.jit(
        jax.value_and_grad(
            lambda x: model.replace(**dict(zip(values, x, strict=True))).log_prob(5, 2.0)
        )
    )
    x = np.array(list(values.values()))
    np.testing.assert_allclose(score(x)[1], differences(lambda x: score(x)[0], x), rtol=1e-5)
