"""Results of each kind, and all that a user is shown of them. The surveys are synthetic."""

import dataclasses
import functools
import json
import re
from importlib.metadata import version
from unittest import mock

import jax
import numpy as np
import pytest
from matplotlib.text import Text

import jaxecho as je
from jaxecho.report.figures import Picture
from jaxecho.report.page import report_files
from jaxecho.report.view import json_document
from jaxecho.storage.documents import as_json
from jaxecho.study.analysis import Questions, analyse
from jaxecho.study.pipeline import Study
from jaxecho.transmission.programmes import Outcome, ProgrammeComparison
from jaxecho.transmission.scenario.fields import BASELINE
from tests.support import ROOT

STORED = ROOT / "tests/storage/samples/1"
AGES = np.repeat([1.0, 2.0, 4.0], 12)
CLUMPED = [0] * 9 + [1, 1, 3] + [0] * 7 + [1, 1, 2, 4, 7] + [0] * 5 + [1, 2, 2, 3, 6, 9, 14]
EVEN = [0, 1] * 6 + [1] * 12 + [2] * 12


@functools.cache
def stored(name):
    return je.load(STORED / f"{name}.json")


@functools.cache
def stored_study():
    """Put together from stored parts, since a whole one takes a minute."""
    plan, fit = stored("plan"), stored("records_fit")
    outcome = Outcome(plan.simulation, 0.01, np.inf, plan.simulation)
    programmes = ProgrammeComparison(plan.scenario, {BASELINE: outcome})
    draws = {"sheep.carcass_factor": np.ones(4)}
    return Study("", 0, plan.scenario, draws, je.Estimate(2.0), programmes, plan, (), {}, (), fit)


def _analysis(survey, **questions):
    results = [survey, *analyse(survey, Questions(seed=0, **{"bootstrap": 0} | questions))]
    return results, "fit"


def summary():
    result = je.summarise(je.read_survey("example:sheep"), replicates=50)
    return [result.survey, result], "summarise"


def checked_fit():
    return _analysis(
        je.Survey(age=AGES, count=CLUMPED),
        models=["P/1", "MP/1"],
        bootstrap=40,
        tests=True,
        goodness=40,
        residuals=True,
        age_error=0.1,
        simex=4,
    )


def fit_on_a_boundary():
    return _analysis(je.Survey(age=AGES, count=EVEN), models=["MP/1"])


def unidentified_fit():
    return _analysis(je.Survey(age=np.full(36, 2.0), count=CLUMPED), models=["reversible"])


def fit_without_infection():
    return _analysis(je.Survey(age=AGES, count=0 * AGES), models=["MP/1"])


def bootstrap():
    result = stored("bootstrap")
    return [result.fit.survey, result], None


def regression():
    fit = stored("regression")
    return [fit, je.risk_factors(fit), je.predict(fit, {"age": [1, 2, 4]})], None


def extinction():
    process = je.read_process("example:dog_sheep")
    results = [je.extinction_law(process), je.simulate_extinction(process, replicates=50)]
    return results, "extinction"


def simulation():
    runs = stored("plan").simulation
    return [runs], "simulate"


def plan():
    return [stored("plan")], "plan"


def study():
    result = dataclasses.replace(stored_study(), title="2024", plan=None)
    return [result], "study"


SAMPLES = (
    summary,
    checked_fit,
    fit_on_a_boundary,
    unidentified_fit,
    fit_without_infection,
    bootstrap,
    regression,
    extinction,
    simulation,
    plan,
    study,
)

CASES = [
    pytest.param(
        sample, marks=() if sample in (summary, fit_without_infection) else pytest.mark.slow
    )
    for sample in SAMPLES
]


@functools.cache
def made(sample):
    with jax.enable_x64(True):
        results, command = sample()
        seed = getattr(results[-1], "seed", 0)
        return results, json.loads(
            as_json(json_document(command, results, seed) if command else {})
        )


def terminal_text(results):
    with jax.enable_x64(True):
        return "\n\n".join(map(repr, results)) + "\n"


def html_and_labels(results):
    """The report, without its style and images; and the words in each of its figures."""
    labels = []

    def note_labels(picture):
        texts = (text.get_text() for text in picture._figure().findobj(Text))
        labels.append(" | ".join(dict.fromkeys(t for t in texts if re.search("[a-z]{2}", t))))
        return {"svg": b""}

    with jax.enable_x64(True), mock.patch.object(Picture, "files", note_labels):
        page = report_files("2024", results)["report.html"]
    page = re.sub(r"<style>.*?</style>", "", page, flags=re.S)
    for package in ("jaxecho", "jax"):
        page = re.sub(rf"{re.escape(version(package))}(?=.*</footer>)", "", page)
    return page, labels
