"""The words of a verdict on a fit to records, and of records that were held back."""

import dataclasses

import numpy as np
import pytest

import jaxecho as je
from jaxecho.calibration.checks import AgeTrend
from jaxecho.calibration.description import changed_parts, definition
from jaxecho.calibration.result import Prediction
from jaxecho.calibration.sampling import Effort, Sample
from jaxecho.calibration.verdict import judge
from jaxecho.messages import code_of, speaking, translated
from jaxecho.report.topics.predicted_records import as_predicted
from jaxecho.study.reading import read_study
from tests.messages.made_up import MADE_UP, bare_words

TABLE = {"year": [0] * 2, "host": ["stray", "sheep"], "positive": [9, 9], "tested": [50] * 2}
GROUPS = [{"name": "owned", "share": 0.8}, {"name": "stray", "share": 0.2}]
STUDY = {"dogs": {"count": 500}, "sheep": {"count": 5000}, "dog_group": GROUPS}


def verdict(effective=900.0, r_hat=1.0, divergent=0, trends=(), superchains=0, **effort):
    description = read_study(STUDY | {"surveys": {"records": TABLE}}).description
    size = len(description.priors)
    diagnostics = np.full(size, effective), np.full(size, r_hat)
    sample = Sample(np.zeros((1600, size)), *diagnostics, divergent, Effort(**effort), 0)
    sample = dataclasses.replace(sample, superchains=superchains)
    tails = dict.fromkeys(["positive", "cysts"], np.full(2, 0.5))
    return judge(description, sample, tails, trends, 1.0)


def test_a_near_miss_is_not_rounded_into_a_pass():
    assert "at least 399," in verdict(effective=399.92).reason
    assert "at most 1.021," in verdict(r_hat=1.0201).reason


@pytest.mark.parametrize(
    ("divergent", "status"), [(0, "converged"), (3, "converged"), (90, "failed")]
)
def test_divergent_steps_are_always_counted_and_have_their_own_remedy(divergent, status):
    judged = verdict(divergent=divergent)
    assert (judged.status, f"{divergent} steps diverged" in judged.reason) == (status, True)
    assert ("analysis.acceptance = 0.95" in judged.remedy) == bool(divergent)
    assert "analysis.draws" not in judged.remedy
    assert ("= 0.99" in verdict(divergent=divergent, acceptance=0.95).remedy) == bool(divergent)


def test_only_livestock_are_said_to_keep_cysts_for_life():
    strays, sheep = (verdict(trends=[AgeTrend(np.array([row]), -0.1, 0.1)]) for row in (0, 1))
    assert ["last for life" in judged.reason for judged in (strays, sheep)] == [False, True]


def test_a_verdict_can_be_translated():
    judged = verdict(effective=10.0, divergent=3)
    with speaking(MADE_UP):
        words = bare_words(translated(judged.reason) + translated(judged.remedy))
    # A name, and a number to be typed into a study.
    assert words == {"dog_prevalence", "0.95"}


def test_the_parts_of_a_definition_keep_their_stored_names_and_are_messages():
    now = definition(read_study(STUDY | {"surveys": {"records": TABLE}}).description)
    stored = [
        "the records",
        "the surveys of counts",
        "the history",
        "the present year",
        "the animals",
        "the priors",
        "the version of jaxecho",
        "the code of your laws",
        "the added terms",
    ]
    changed = changed_parts(dict.fromkeys(stored, "another hash"), now)
    assert changed == stored
    assert all(map(code_of, changed))


def test_a_rise_that_was_predicted_is_still_a_rise():
    table = {"year": [0, 9], "host": ["dog"] * 2, "positive": [10, 30], "tested": [200] * 2}
    wide = Prediction(False, je.Estimate(0.2, 0.1, 0.05, 0.6), None)
    words = as_predicted(je.read_records(table), {1: wide}, "records_report.within_earlier_records")
    assert "1 lay within" in words
    assert "risen in dogs, from 5.0% in year 0 to 15.0% in year 9" in words
    assert "not to be meeting a goal" in words


def test_cysts_count_even_where_the_positives_are_as_predicted():
    table = {"year": [3], "host": ["sheep"], "positive": [20], "tested": [100], "cysts": [1600]}
    predicted = Prediction(False, je.Estimate(0.2, 0.1, 0.1, 0.3), je.Estimate(1.0, 0.5, 0.4, 2.0))
    words = as_predicted(
        je.read_records(table), {0: predicted}, "records_report.within_earlier_records"
    )
    assert "0 lay within" in words
    assert "more infection than predicted in the cysts of sheep in year 3" in words


def test_many_short_chains_are_held_to_the_bound_of_nested_r_hat():
    long, short = verdict(r_hat=1.015), verdict(r_hat=1.015, superchains=16)
    assert (long.status, short.status) == ("converged", "failed")
    assert "nested R-hat is at most 1.015" in short.reason
    assert "an R-hat of 1.01;" in short.reason
