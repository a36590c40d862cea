import functools

import pandas as pd
import pytest

import jaxecho as je
from tests.support import ROOT


@pytest.fixture
def sheep():
    """Synthetic sheep in flocks."""
    return pd.read_csv(ROOT / "jaxecho/surveys/data/synthetic_flocks.csv")


@pytest.fixture(scope="session")
def regression():
    survey = je.read_survey("example:flocks")
    return functools.cache(lambda name, *formulas: je.fit(survey, name, formulas=formulas))
