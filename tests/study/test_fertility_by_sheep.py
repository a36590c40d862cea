"""A study whose survey of fertility is by sheep. The sheep are synthetic."""

import numpy as np
import pytest

import jaxecho as je
from jaxecho.study.evidence import analyse_survey
from jaxecho.study.reading import read_study
from tests.inference.test_by_sheep import NAMES, SHEEP, TRUTH, chance, table


@pytest.mark.slow
def test_a_study_has_the_likelihood_of_the_sheep_and_no_check_by_simulation(tmp_path):
    (path := tmp_path / "cysts.csv").write_text(table("sheep,age,cysts,fertile", NAMES, *SHEEP))
    dogs = {"file": {"positive": [40], "tested": [200]}, "age": "none"}
    tables = {
        "surveys": {"dogs": dogs, "fertility": {"file": str(path), "host_id": "sheep"}},
        "dogs": {"count": 500},
        "sheep": {"count": 10000},
        "analysis": {"default_priors": False, "bootstrap": 20, "goodness": 20},
    }
    evidence = analyse_survey(read_study(tables), "fertility", 0, False)
    assert "hosts" in evidence.bootstrap.draws and evidence.goodness is None

    posterior = je.records_posterior(tables)
    scores = np.zeros(posterior.size)
    values = {name: float(posterior.values(scores)[f"fertility.{name}"]) for name in TRUTH}
    of_sheep = float(posterior.log_density(scores)) - np.asarray(posterior.pointwise(scores)).sum()
    assert of_sheep == pytest.approx(np.log(chance(*SHEEP, **values)).sum())
