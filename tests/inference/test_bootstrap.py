import dataclasses

import numpy as np
import pytest

import jaxecho as je
from jaxecho.inference.intervals import from_draws
from jaxecho.inference.refits.refitter import Refitter
from jaxecho.inference.refits.simulated_surveys import Simulator
from jaxecho.models.parameters import Domain
from jaxecho.replicates.streams import Streams
from tests.support import resamples, simulated_survey


@pytest.mark.parametrize(
    ("example", "name"), [("sheep", "MP/ztnb"), ("dogs", "PT"), ("dogs", "CS")]
)
def test_a_refit_is_as_good_as_a_fresh_fit(example, name, fitted, x64):
    fit = fitted(example, name)
    cells, (hosts, count) = fit._problem.cells, resamples(fit, 4)
    refits = Refitter(fit).reweighted(hosts, count)["log_likelihood"]
    hosts = hosts[:count, : len(cells)]
    fresh = [
        je.fit(je.Survey(age=cells.age, count=cells.count, frequency=row), name) for row in hosts
    ]
    assert refits == pytest.approx([each.log_likelihood for each in fresh], abs=1e-4)


@pytest.mark.parametrize("method", ["resample", "simulate"])
def test_spread_matches_theory(method, fitted):
    fit = fitted("sheep", "P/1")
    survey, rate = fit.survey, fit.parameters["rate"]
    variance = (
        np.sum((survey.count - rate * survey.age) ** 2)
        if method == "resample"
        else survey.count.sum()
    )
    estimate = je.bootstrap(fit, replicates=600, method=method).estimates["rate"]
    assert estimate.standard_error == pytest.approx(np.sqrt(variance) / survey.age.sum(), rel=0.1)
    assert estimate.upper - estimate.lower == pytest.approx(3.92 * estimate.standard_error, rel=0.1)


@pytest.mark.parametrize("method", ["resample", "simulate"])
def test_a_replicate_depends_on_the_seed_and_its_number_alone(method, fitted):
    def draws(replicates, seed):
        return je.bootstrap(
            fitted("sheep", "MP/1"), replicates=replicates, seed=seed, method=method
        ).draws["rate_shape"]

    np.testing.assert_array_equal(draws(150, 3)[:7], draws(7, 3))
    assert not np.isin(draws(7, 4), draws(150, 3)).any()


def test_boundary_refits_are_counted_and_take_their_limits():
    survey = simulated_survey(je.model("P/1", rate=2.0), [1.0] * 200, 0)
    result = je.bootstrap(je.fit(survey, "MP/1"), replicates=300)
    counts = result.status_counts
    assert sum(counts.values()) == 300
    assert counts["boundary"] == np.isinf(result.draws["rate_shape"]).sum() > 20
    assert (result.estimates["rate_shape"].upper, result.estimates["rate_scale"].lower) == (
        np.inf,
        0,
    )
    assert f"{counts['boundary']} on a boundary" in " ".join(str(result).split())


def test_resamples_with_no_infected_host_keep_their_rate_of_zero():
    fit = je.fit(je.Survey(age=2, count=[0] * 28 + [3, 11]), "P/1")
    assert je.bootstrap(fit, replicates=400).estimates["rate"].lower == 0


def test_failed_refits_widen_the_interval(fitted):
    draws = np.arange(1.0, 1000)
    assert dataclasses.astuple(from_draws(1, draws, Domain.POSITIVE))[2:] == (25, 975)
    draws[400:410] = np.nan
    assert dataclasses.astuple(from_draws(1, draws, Domain.POSITIVE))[2:] == (15, 985)
    result = je.bootstrap(fitted("sheep", "P/1"), replicates=3)
    assert "1 failed" in " ".join(
        str(dataclasses.replace(result, _status=np.array([0, 0, 3]))).split()
    )


def test_clusters_are_resampled_whole():
    flock = np.arange(20).repeat(30)
    count = np.random.default_rng(0).poisson(5, 20).repeat(30)
    fit = je.fit(je.Survey(age=1, count=count, cluster=flock), "P/1")
    spread = {
        m: je.bootstrap(fit, method=m).estimates["rate"].standard_error for m in (None, "resample")
    }
    assert spread[None] == pytest.approx(count.std() / np.sqrt(20), rel=0.1)
    assert spread["resample"] == pytest.approx(count.std() / np.sqrt(600), rel=0.1)


def test_simulated_surveys_keep_bands_and_censoring(x64):
    counts = np.random.default_rng(0).poisson(4, 400).astype(float)
    survey = je.Survey(
        age=0,
        age_upper=2,
        count=np.minimum(counts, 6),
        count_upper=np.where(counts >= 6, np.inf, counts),
    )
    fit = je.fit(survey, "P/1", fixed={"rate": 4})
    cells = next(Simulator(fit).cells(Streams(0, "", range(1))))
    assert (cells.age_upper - cells.age_lower == 2).all()
    assert (cells.count.max(), cells.count_upper.max()) == (6, np.inf)
    # Ages spread over the band give many more zeros than its midpoint would: 1/8 against 0.018.
    assert cells.hosts[cells.count == 0].sum() == pytest.approx(50, abs=20)


def test_a_joint_region_holds_95_percent_and_follows_the_ridge(fitted):
    result = je.bootstrap(fitted("sheep", "MP/ztnb"), replicates=600)
    region, (shape, scale) = (
        result.region("rate_shape", "rate_scale"),
        list(result.estimates.values())[:2],
    )
    inside = [
        region.contains(a, b)
        for a, b in zip(result.draws["rate_shape"], result.draws["rate_scale"], strict=True)
    ]
    assert np.mean(inside) == pytest.approx(0.95, abs=0.01)
    assert region.contains(shape.estimate, scale.estimate)
    assert not region.contains(shape.lower, scale.lower)


def test_a_quantity_that_cannot_vary_has_no_interval():
    survey = je.Survey(age=[1, 2, 3, 4, 5, 6], count=[0, 0, 0, 0, 0, 3])
    for name, fixed in (("P/1", {}), ("P/ztP", {"clump_intensity": 2.0})):
        resampled = je.bootstrap(je.fit(survey, name, fixed=fixed), replicates=100)
        assert np.isnan(resampled.draws["clump_mean"]).any()
        assert np.isnan(
            [resampled.estimates["clump_mean"].lower, resampled.estimates["clump_mean"].upper]
        ).all()
        assert resampled.estimates["rate"].upper > 0


@pytest.mark.parametrize(("groups", "weighted"), [(3, False), (3, True), (31, False)])
def test_a_fit_by_group_is_resampled_within_its_groups(groups, weighted, tmp_path):
    """Each group has two like hosts. Resampling all hosts together would often lose a group."""
    group = np.arange(groups).repeat(2)
    weight = 1.0 + group if weighted else None
    survey = je.Survey(age=1, count=1 + group, group=group.astype(str), weight=weight)
    fit = je.fit(survey, "P/1", by_group=True)
    assert bool(fit.formulas) == (weighted or groups > 30)
    je.save(fit, tmp_path / "fit.json")
    for same_fit in (fit, je.load(tmp_path / "fit.json")):
        refits = je.bootstrap(same_fit, replicates=20)
        assert refits.status_counts["converged"] == 20
        for name, estimate in fit.parameters.items():
            np.testing.assert_allclose(refits.draws[name], estimate, atol=1e-3)
