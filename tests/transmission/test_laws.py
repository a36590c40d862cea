"""Any law of decay or of clumps in the life cycle."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.special import gammaln
from scipy import integrate, special, stats

import jaxecho as je
from jaxecho.calibration.description import definition
from jaxecho.study.reading import read_study
from jaxecho.transmission.scenario.writing import tables_of
from jaxecho.transmission.uncertainty import Variants
from tests.transmission import per_animal


class Exponential(je.Decay):
    speed: float = je.parameter()

    def remaining(self, elapsed):
        return jnp.exp(-self.speed * elapsed)


class PowerWithAStep(je.Decay):
    moment: float = je.parameter()

    def remaining(self, elapsed):
        return jnp.where(elapsed < self.moment, 1.0, 0.01) / (1 + 5 * elapsed) ** 3


class Rising(je.Decay):
    def remaining(self, elapsed):
        return jnp.exp(-elapsed) * (1 + 3 * elapsed)


class NegativeBinomial(je.Clumps):
    shape: float = je.parameter()
    scale: float = je.parameter()

    def log_prob(self, size):
        ways = gammaln(size + self.shape) - gammaln(self.shape) - gammaln(size + 1)
        empty = -self.shape * jnp.log1p(self.scale)
        return ways + empty - size * jnp.log1p(1 / self.scale) - jnp.log(-jnp.expm1(empty))


CONTROL = [
    {"kind": "dose-dogs", "every": 0.25, "coverage": 0.5, "start": 1},
    {"kind": "vaccinate-lambs", "age": 0.2, "coverage": 0.7, "efficacy": 0.8},
]
OURS = je.read_scenario("example:kazakhstan").replace(
    dogs={"count": 300},
    sheep={"count": 3000, "slaughter_ages": [1, 2, 4], "slaughter_weights": [4, 4, 2]},
    run={"burn_in": 0, "years": 12, "step": 0.1},
    control=CONTROL,
)
GOATS = tables_of(OURS)["sheep"] | {"name": "goats", "count": 500}
GL = {"model": "GL", "decay": 3.0, "stages": 4.0}
LOG = {"clumps": "log", "clump_share": 0.95}


def users(scenario):
    clumps = NegativeBinomial(shape=0.351, scale=5.859)
    return scenario.replace(dogs={"model": Exponential(speed=8.833)}, sheep={"clumps": clumps})


def _agree(solve, scenario, rtol=1e-6):
    pairs = zip(
        *(jax.tree.leaves(solve(variant)) for variant in (users(scenario), scenario)), strict=True
    )
    for theirs, ours in pairs:
        np.testing.assert_allclose(theirs, ours, rtol=rtol, atol=1e-12)


def _time_infected(remaining, elapsed, log_mean=6.001, log_sd=2.955):
    nodes, weights = special.roots_hermitenorm(400)
    sizes = np.exp(log_mean + log_sd * nodes)

    def lasting(time):
        return -np.expm1(-sizes * remaining(time)) @ weights / weights.sum()

    return [
        integrate.quad(lasting, 0, end, points=[min(0.3, end)], limit=200)[0] for end in elapsed
    ]


@pytest.mark.parametrize(
    ("dogs", "remaining"),
    [
        (GL | {"stages": 1}, lambda t: np.exp(-3 * t)),
        (GL | {"stages": 0.3}, stats.gamma(0.3, scale=1 / 0.9).sf),
        (GL | {"stages": 200}, stats.gamma(200, scale=1 / 600).sf),
        ({"model": PowerWithAStep(0.3)}, lambda t: (1 if t < 0.3 else 0.01) / (1 + 5 * t) ** 3),
    ],
)
def test_the_time_that_an_infection_lasts_is_the_integral_of_its_curve(dogs, remaining, x64):
    elapsed = np.array([0.01, 0.29, 0.37, 1.0, 3.0])
    lasted = jax.jit(lambda dogs: dogs.time_infected(elapsed))(OURS.replace(dogs=dogs).dogs)
    np.testing.assert_allclose(lasted, _time_infected(remaining, elapsed), rtol=2e-6)


@pytest.mark.parametrize("suffix", ["toml", "json"])
def test_built_in_laws_are_saved_and_a_users_are_refused(suffix, tmp_path):
    goats = {key: value for key, value in GOATS.items() if not key.startswith("clump")}
    scenario = OURS.replace(dogs=GL, sheep=LOG, herd=[GOATS, goats | LOG | {"name": "cattle"}])
    je.save(scenario, tmp_path / f"a.{suffix}")
    loaded = je.load(tmp_path / f"a.{suffix}")
    assert jax.tree.all(jax.tree.map(np.array_equal, loaded, scenario))
    assert (loaded.dogs.model, loaded.dogs.decay, loaded.dogs.stages) == ("GL", 3, 4)
    assert (loaded.sheep.clump_share, loaded.herds[0].clump_shape) == (0.95, 0.351)
    with pytest.raises(je.InputError, match=r"dogs\.model is Exponential, a law written in Python"):
        je.save(users(OURS), tmp_path / f"b.{suffix}")


def test_a_model_brings_its_parameters_which_are_then_keys():
    model = je.shot_noise(Exponential(speed=5.0), rate=0.7, log_mean=4.0, log_sd=2.0)
    sheep = je.compound("P", NegativeBinomial(shape=1.0, scale=2.0), rate=0.5)
    scenario = OURS.replace(dogs={"model": model, "log_sd": 2.5}, sheep={"clumps": sheep})
    assert (scenario.dogs.curve.speed, scenario.dogs.log_mean, scenario.dogs.log_sd) == (5, 4, 2.5)
    assert scenario.replace(sheep={"scale": 3}).sheep.clumps.scale == 3
    variants = Variants.of(scenario, {"dogs.speed": [4, -1, 6], "sheep.shape": [2, 2, 3]}, 2)
    assert (variants.values("dogs.speed").tolist(), variants.unusable) == ([4, 6], 1)
    ours = je.model("PT", rate=1.0, log_mean=6.001, log_sd=2.955, decay=8.833)
    assert scenario.replace(dogs={"model": ours}).dogs.decay == 8.833


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"dogs": {"model": "GL"}}, "dogs.stages is missing"),
        ({"dogs": {"stages": 2}}, 'does not apply to model "PT"'),
        ({"dogs": {"model": Rising()}}, "rises after"),
        ({"dogs": {"model": NegativeBinomial(1.0, 1.0)}}, "an instance of je.Decay"),
        ({"dogs": {"model": je.model("MA", rate=1, log_mean=5, log_sd=2, decay=8)}}, "Use PT"),
        ({"sheep": LOG | {"clump_share": 1}}, "above 0 and below 1"),
        ({"sheep": LOG | {"clump_shape": 1}}, 'does not apply to clumps "log"'),
        ({"sheep": {"clumps": "logs"}}, "log"),
    ],
)
def test_a_law_that_cannot_be_used_is_explained(tables, words):
    with pytest.raises(je.InputError, match=words):
        OURS.replace(**tables)


def test_a_study_fits_the_laws_that_it_names():
    surveys = {"sheep": "example:sheep", "dogs": "example:dogs"}
    dogs, sheep = {"count": 300, "model": "GL", "stages": 2}, {"count": 3000, "clumps": "log"}
    study = read_study({"surveys": surveys, "dogs": dogs, "sheep": sheep})
    assert (study.dog_models, study.fixed) == (("GL",), {"dogs": {"stages": 2}})
    assert study.scenario.sheep.clumps.name == "log"
    dogs = {"count": 300, "model": Exponential(speed=5.0)}
    (model,) = read_study({"surveys": surveys, "dogs": dogs, "sheep": sheep}).dog_models
    assert model.parameters["speed"] == 5


def study_of_records(dogs, sheep=None):
    return {
        "surveys": {"records": "example:hutubi"},
        "analysis": {"default_priors": False},
        "dogs": {"count": 300, **dogs},
        "sheep": {"count": 3000, "slaughter_ages": [2, 4, 7], **(sheep or {})},
        "history": [{"kind": "dose-dogs", "every": 0.25, "start": 0, "coverage": 0.7}],
    }


def test_an_earlier_fit_does_not_outlive_an_edit_of_a_law():
    def defined(power):
        class Law(Exponential):
            def remaining(self, elapsed):
                return jnp.exp(-self.speed * elapsed**power)

        return definition(read_study(study_of_records({"model": Law(5.0)})).description)

    assert defined(1) == defined(1) != defined(2)


@pytest.mark.slow
def test_a_posterior_is_the_same_by_pt_by_gl_of_one_stage_and_by_a_users_laws():
    prior = "lognormal(2, 0.3)"
    clumps = {"clump_shape": 0.351, "clump_scale": 5.859}
    studies = [
        study_of_records({"decay": prior}, clumps),
        study_of_records({"model": "GL", "stages": 1, "decay": prior}, clumps),
        study_of_records(
            {"model": Exponential(5.0), "speed": prior}, {"clumps": NegativeBinomial(0.351, 5.859)}
        ),
    ]
    posteriors = list(map(je.records_posterior, studies))
    scores = np.linspace(-0.5, 0.8, posteriors[0].size)
    ours, *others = (float(posterior.log_density(scores)) for posterior in posteriors)
    assert others == pytest.approx([ours, ours], abs=1e-3)


@pytest.mark.slow
def test_a_users_laws_equal_ours_in_the_mean_field():
    scenario = OURS.replace(herd=[GOATS])
    _agree(
        lambda variant: (je.r0(variant), je.equilibrium(variant), je.time_course(variant)), scenario
    )


@pytest.mark.slow
def test_gamma_lives_and_logarithmic_clumps_agree_with_the_per_animal_simulation():
    run = {"years": 2, "step": 0.05, "initial_dog_prevalence": 0.25}
    scenario = OURS.replace(dogs=GL, sheep=LOG, run=run)
    tables = tables_of(scenario)
    tables["sheep"] = {key: np.asarray(value)[()] for key, value in tables["sheep"].items()}
    generator = np.random.default_rng(0)
    slow = [per_animal.run(generator, tables)[0] for _ in range(24)]
    runs = je.simulate(scenario, replicates=64)
    for name in ("dog_prevalence", "sheep_prevalence"):
        means = (
            np.mean([variant[name][1::2] for variant in slow], axis=1),
            runs.series[name].mean(1),
        )
        assert abs(stats.ttest_ind(*means).statistic) < 3
        assert means[0].mean() == pytest.approx(means[1].mean(), rel=0.05)
