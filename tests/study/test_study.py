import numpy as np
import pytest

import jaxecho as je
from jaxecho.study.reading import read_study
from tests.support import flat, simulated_survey

DOSING = [
    {"name": "dosing", "control": [{"kind": "dose-dogs", "every": "6 weeks", "coverage": 0.75}]}
]
RUN = {"burn_in": 0, "years": 16, "step": 0.1}
TRUTH = je.read_scenario("example:kazakhstan").replace(
    dogs={"count": 100}, sheep={"count": 1070, "carcass_factor": 1.2}, run=RUN, programme=DOSING
)


def write(name, survey):
    rows = np.column_stack([survey.age, survey.count])
    np.savetxt(name, rows, "%.12g", ",", header="age,count", comments="# Synthetic data\n")
    return str(name)


def study_of_the_truth(folder):
    rng, state, sheep = np.random.default_rng(0), je.equilibrium(TRUTH), TRUTH.sheep
    cysts = je.published_model("MP/ztnb", country="Kazakhstan").replace(
        rate_scale=float(sheep.contact_scale) * float(state.dog_prevalence)
    )
    worms = je.published_model("PT", country="Kazakhstan").replace(
        rate=float(state.dog_infection_rate)
    )
    sheep_ages = rng.choice(sheep.slaughter_ages, 2500, p=sheep.slaughter_shares)
    dog_ages = np.ceil(rng.exponential(3, 600) * 4) / 4 - 0.125
    return {
        "surveys": {
            "sheep": write(folder / "sheep.csv", simulated_survey(cysts, sheep_ages, 1)),
            "dogs": write(folder / "dogs.csv", simulated_survey(worms, dog_ages, 2)),
        },
        "analysis": {"bootstrap": 60, "goodness": 0, "replicates": 60},
        "dogs": {"count": 100, "model": "PT"},
        "sheep": {"count": 1070},
        "run": RUN,
        "programme": DOSING,
    }


@pytest.mark.slow
def test_a_study_recovers_the_scenario_behind_its_surveys(tmp_path):
    study = je.run_study(study_of_the_truth(tmp_path))
    assert study.r0.lower < float(je.r0(TRUTH)) < study.r0.upper < study.r0.lower + 0.25
    elimination = study.programmes.outcomes["dosing"].simulation.elimination
    true = je.simulate(TRUTH.under("dosing"), replicates=100).elimination
    assert elimination.lower < true.mean < elimination.upper
    assert elimination.mean == pytest.approx(true.mean, abs=0.8)
    dogs = study.fits["dogs"].survey
    assert float(je.equilibrium(study.scenario).dog_prevalence) == pytest.approx(
        dogs.infected / 600
    )
    assert "published values for Kyrgyzstan" in flat(study)
    assert study.plan is None


@pytest.mark.slow
def test_a_weak_fit_is_flagged_wherever_its_numbers_go(tmp_path):
    tables = study_of_the_truth(tmp_path)
    (tmp_path / "sheep.csv").write_text(
        "age,count,frequency\n1,0,70\n1,3,20\n1,9,10\n3,0,10\n3,4,50\n3,11,40\n"
    )
    tables["surveys"]["fertility"] = "example:fertility"
    study = je.run_study(tables | {"dogs": {"count": 100, "model": "PT", "prepatent": "6 weeks"}})
    assert study.warnings[0].startswith("Weak fit: MP/ztnb for sheep is on a boundary")
    for result in (study, study.programmes, study.programmes.baseline):
        assert study.warnings[0] in flat(result)
    assert study.warnings[0] in study.scenario.notes
    assert np.nanstd(study.draws["fertility.plateau"]) > 0
    shedding = float(je.equilibrium(study.scenario).shedding_prevalence)
    assert study.scenario.sheep.contact_scale * shedding == pytest.approx(
        study.fits["sheep"].parameters["rate_scale"]
    )


@pytest.mark.slow
def test_prices_alone_ask_for_a_plan(tmp_path):
    goal = read_study(study_of_the_truth(tmp_path) | {"prices": {"dose": 1}}).scenario.plan
    assert (goal.by, dict(goal.lever[0].ranges)["coverage"]) == (16, (0, 0.75))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"dogs": {"count": 100, "decay": 3}}, "dogs.decay is not a known key"),
        ({"surveys": {"sheep": "example:sheep"}}, "surveys.dogs is missing"),
        (
            {"surveys": {"sheep": "example:sheep", "dogs": "none.csv"}},
            "surveys.dogs cannot be read",
        ),
        (
            {"programme": [{"name": "a", "control": [{"kind": "cull-sheep", "age": 0.1}]}]},
            "age is below",
        ),
    ],
)
def test_a_study_is_checked_before_any_fitting(change, words, tmp_path):
    with pytest.raises(je.InputError, match=words):
        read_study(study_of_the_truth(tmp_path) | change)
