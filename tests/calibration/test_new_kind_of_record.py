"""A new kind of record is one file. The cases in people here are made up."""

import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import poisson
from scipy import special, stats

import jaxecho as je
from jaxecho.calibration.observations.base import Observation
from jaxecho.calibration.observations.registry import KINDS
from jaxecho.calibration.predicting import implied, simulate_records
from jaxecho.calibration.summarising import predictions_from
from jaxecho.transmission.scenario.fields import dogs_by_place

RISK = 0.002


class CasesInPeople(Observation):
    """Poisson, in proportion to the share of dogs that is infected."""

    @staticmethod
    def hosts(scenario):
        return {"people": 10 * dogs_by_place(scenario)}

    def lay_out(self, timeline, rows, place):
        return np.array([timeline.step_at(row.time) for row in rows], int)

    def expectation(self, trajectory, layout, accuracy):
        return {"incidence": RISK * trajectory.dogs(layout, jnp.zeros(0))[:, 0, 0]}

    @staticmethod
    def distribution(expected, counts, values):
        return {"mean": counts["tested"] * expected["incidence"] * expected["sensitivity"]}

    @staticmethod
    def log_likelihood(distribution, counts):
        return poisson.logpmf(counts["positive"], distribution["mean"])

    @staticmethod
    def simulate(distribution, tested, generator):
        return generator.poisson(distribution["mean"])


ROWS = [("dog", 30, 100), ("people", 21, 50_000), ("sheep", 45, 100), ("people", 70, 200_000)]
SCORES = np.array([0.1, -0.4])
INCIDENCE = RISK * 0.8 * stats.beta(1, 2).ppf(special.ndtr(SCORES[0]))


def posterior_given(rows, **tables):
    records = dict(zip(["host", "positive", "tested"], zip(*rows, strict=True), strict=True))
    study = {
        "surveys": {"records": records | {"year": [0] * len(rows)}},
        "analysis": {"default_priors": False},
        "dogs": {"count": 200, "model": "CS"},
        "sheep": {"count": 2000, "slaughter_ages": [3]},
        "priors": {"survey_sd": 0.2},
    }
    return je.records_posterior(study | tables)


@pytest.fixture
def with_people():
    KINDS.append(CasesInPeople)
    yield posterior_given(ROWS, tests={"people": {"sensitivity": 0.8}})
    KINDS.remove(CasesInPeople)


def test_its_host_is_unknown_until_it_is_registered():
    with pytest.raises(je.InputError, match="the host 'people' is not known"):
        posterior_given(ROWS)


def test_its_rows_add_their_log_probability_to_the_density(with_people):
    gain = float(with_people.log_density(SCORES)) - float(
        posterior_given(ROWS[::2]).log_density(SCORES)
    )
    cases = stats.poisson.logpmf([21, 70], INCIDENCE * np.array([50_000, 200_000]))
    assert gain == pytest.approx(cases.sum(), abs=0.01)


def test_its_rows_are_predicted(with_people, x64):
    posterior = with_people._density
    simulated = simulate_records(
        posterior, implied(posterior, SCORES[None]), np.random.default_rng(0)
    )
    predicted = predictions_from(with_people._description, simulated)[3].positive
    ends = 200_000 * np.array([predicted.lower, predicted.estimate, predicted.upper])
    assert ends == pytest.approx(
        stats.poisson.ppf([0.025, 0.5, 0.975], 200_000 * INCIDENCE), abs=1.5
    )
