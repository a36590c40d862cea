import numpy as np
import pytest
from scipy import optimize, stats

import jaxecho as je


def test_the_summary_agrees_with_scipy():
    survey = je.read_survey("example:sheep")
    summary = je.summarise(survey, replicates=4000)
    assert list(summary.classes) == [
        "(0, 1]",
        "(1, 2]",
        "(2, 3]",
        "(3, 4]",
        "(4, 5]",
        "over 5",
        "all",
    ]
    age_class, counts = summary.classes["(3, 4]"], survey.count[survey.age == 4]
    positive = counts[counts > 0]
    exact = stats.binomtest(positive.size, counts.size).proportion_ci()
    assert (age_class.prevalence.lower, age_class.prevalence.upper) == pytest.approx(tuple(exact))
    assert (age_class.mean_intensity.estimate, age_class.median_intensity.estimate) == (
        pytest.approx(positive.mean()),
        np.median(positive),
    )
    bca = stats.bootstrap([counts], np.mean, rng=np.random.default_rng(0)).confidence_interval
    assert (age_class.mean_abundance.lower, age_class.mean_abundance.upper) == pytest.approx(
        tuple(bca), rel=0.03
    )
    k = optimize.minimize_scalar(
        lambda k: -stats.nbinom(k, k / (k + counts.mean())).logpmf(counts).sum(), bounds=(0.01, 5)
    ).x
    assert age_class.aggregation == pytest.approx(k, rel=1e-3)


def test_classes_with_nothing_to_summarise():
    summary = je.summarise(je.Survey(age=[1, 1, 3, 3, 3], count=[0, 0, 1, 2, 2]), replicates=50)
    young, old, _ = summary.classes.values()
    assert np.isnan([young.mean_intensity.estimate, young.aggregation]).all()
    assert (old.aggregation, old.prevalence.upper) == (np.inf, 1)
    assert "nan" not in str(summary)


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"age": [1, 2], "count": [1]}, "2 values"),
        ({"age": [1], "count": [-1]}, "row 1.*negative"),
        ({"age": [1, 1], "count": [1, 0.5]}, "row 2.*whole"),
        ({"age": [0], "count": [1]}, "age 0"),
        ({"age": ["old"], "count": [1]}, "numbers"),
        ({"age": [], "count": []}, "no row"),
    ],
)
def test_impossible_arrays_are_refused(columns, words):
    with pytest.raises(je.InputError, match=words):
        je.Survey(**columns)
