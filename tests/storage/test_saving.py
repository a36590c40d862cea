import json

import numpy as np
import pytest

import jaxecho as je
from jaxecho.storage.scenarios import scenario_toml
from jaxecho.transmission.scenario.writing import tables_of
from tests.inference.test_prevalence import hui_walter
from tests.support import ROOT

SAMPLES = ROOT / "tests/storage/samples/1"


def reloaded(result, folder, **options):
    je.save(result, folder / "fit.json", overwrite=True)
    json.loads((folder / "fit.json").read_text(), parse_constant=pytest.fail)
    return je.load(folder / "fit.json", **options)


def test_a_bootstrap_comes_back_whole_with_its_limits(tmp_path):
    survey = je.Survey(age=[1] * 40 + [np.nan], count=[1, 2] * 20 + [0], cluster=np.arange(41) // 3)
    result = je.bootstrap(je.fit(survey, "MP/1"), replicates=50)
    again = reloaded(result, tmp_path)
    np.testing.assert_equal(dict(again.draws), dict(result.draws))
    assert np.isinf(again.draws["rate_shape"]).any()
    assert (str(again), str(again.fit.survey)) == (str(result), str(survey))
    assert again.fit.survey._digest == survey._digest


@pytest.mark.parametrize("kind", ["tests by group", "prior", "skipped", "no infection"])
def test_every_kind_of_fit_comes_back(kind, tmp_path):
    few = je.Survey(age=[1, 2, 3], count=[0, 1, 4])
    fit = {
        "tests by group": lambda: je.fit(hui_walter(group="population"), "constant", by_group=True),
        "prior": lambda: je.fit(few, "P/1", priors={"rate": "gamma(3, 0.5)"}),
        "skipped": lambda: je.fit(few, je.read_compartments("example:maternal_antibodies")),
        "no infection": lambda: je.fit(
            je.Survey(age=1, count=[0]), je.published_scheme("PT", nodes=8)
        ),
    }[kind]()
    again = reloaded(fit, tmp_path)
    assert (str(again), again.survey._digest) == (str(fit), fit.survey._digest)


def test_a_loaded_fit_can_be_worked_on(fitted, tmp_path):
    fit = fitted("sheep", "MP/1")
    again = reloaded(fit, tmp_path)
    assert again.model.parameters == fit.model.parameters
    first, second = (je.bootstrap(each, replicates=20).draws["rate_shape"] for each in (fit, again))
    np.testing.assert_allclose(first, second, rtol=1e-4)
    with pytest.raises(je.InputError, match="exists already"):
        je.save(fit, tmp_path / "fit.json")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("{", "damaged"),
        ("[]", "damaged"),
        ('{"format": 1, "kind": "saved fit"}', "damaged"),
        ('{"format": 2}', "later release"),
    ],
)
def test_other_files_are_refused(text, words, tmp_path):
    (tmp_path / "fit.json").write_text(text)
    with pytest.raises(je.InputError, match=words):
        je.load(tmp_path / "fit.json")


def test_a_scenario_file_reads_back_as_it_was(tmp_path):
    scenario = je.read_scenario("example:kazakhstan_control").replace(
        sheep={"season": list(range(12))}, notes=['a "note"\nЯ']
    )
    (tmp_path / "again.toml").write_text(scenario_toml(scenario), "utf-8")
    np.testing.assert_equal(
        tables_of(je.read_scenario(tmp_path / "again.toml")), tables_of(scenario)
    )


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_results_become_frames(library, fitted):
    result = je.bootstrap(fitted("sheep", "MP/1"), replicates=20)
    assert je.to_frame(result, library=library)["lower"][0] == result.estimates["rate_shape"].lower
    assert list(je.to_frame(result, "draws", library=library)["rate_scale"]) == list(
        result.draws["rate_scale"]
    )


def test_files_of_format_1_open():
    saved = je.load(SAMPLES / "bootstrap.json")
    assert (saved.fit.name, saved.replicates, saved.fit.survey.dropped_lines) == (
        "MP/1 by group",
        20,
        (41,),
    )
    assert np.isinf(saved.fit.survey.count_upper).sum() == 2
    assert je.load(SAMPLES / "results.json")["fits"][0]["parameters"]["rate"][
        "estimate"
    ] == pytest.approx(1.3333, abs=1e-4)
    scenario = je.read_scenario(SAMPLES / "scenario.toml")
    assert (len(scenario.under("all").control), scenario.plan.budget) == (5, 1e5)


def test_a_fit_to_records_its_scenario_and_its_plan_of_format_1_open():
    fit, scenario, plan = (
        je.load(SAMPLES / f"{name}.json") for name in ("records_fit", "fitted_scenario", "plan")
    )
    assert (len(fit.records), fit.draws["history.1.coverage"].size) == (4, 400)
    assert fit.estimates["dog_prevalence"].estimate == np.median(fit.posterior["dog_prevalence"])
    assert scenario.records == fit.scenario.records
    assert plan.probability.estimate == np.mean(plan.simulation.elimination.times <= 2025)
    assert "Synthetic" in str(plan)
