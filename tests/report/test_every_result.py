"""`to_frame` and `plot` take whatever a public function returns."""

import dataclasses
import functools
import inspect
import typing

import jax
import numpy as np
import pytest
from matplotlib.figure import Figure

import jaxecho as je
from jaxecho.inference.maximise import Solution
from jaxecho.transmission.elasticities import OUTPUTS, Elasticities
from jaxecho.transmission.rollout import Rollout
from jaxecho.transmission.snapshot import Snapshot
from jaxecho.transmission.solvers.by_age import PrevalenceByAge
from jaxecho.transmission.solvers.time_course import TimeCourse
from tests.report.samples import STORED, stored, stored_study

TIME = np.array([0.0, 1.0, 2.0])
NO_RESULT = {
    "measure_key",
    "parameter",
    "register_measure",
    "running",
    "save",
    "to_frame",
    "bfgs",
    "log_likelihood",
    "unconstrain",
    "records_posterior",
    "to_arviz",
    "to_numpyro",
    "use_cache",
}
"""Public functions that return nothing to tabulate, beside those that return a bare array."""


@functools.cache
def survey():
    model = je.model("MP/1", rate_shape=1.0, rate_scale=0.5)
    rng = np.random.default_rng(0)
    age = np.repeat([1.0, 2.0, 4.0], 40)
    rate = rng.gamma(model.rate_shape, model.rate_scale, age.size)
    return je.Survey(age=age, count=rng.poisson(rate * age))


@functools.cache
def comparison():
    return je.compare(survey(), ["P/1", "MP/1"])


@functools.cache
def scenario():
    return je.read_scenario("example:places").replace(run={"burn_in": 1, "years": 3, "step": 0.05})


@functools.cache
def process():
    return je.BranchingProcess([("a", 1.0, {}), ("a", 0.5, {"a": 2})], start={"a": 3})


def batch_of_rollouts(dogs=((0.3, 0.2, 0.1), (0.3, 0.1, 0.0)), ends=(np.inf, 1.5)):
    """As `vmap` gives it, with the times repeated for each run."""
    dogs = np.array(dogs, float)
    by_place = {"dog_prevalence": np.stack([dogs, dogs / 10], axis=-1)}
    time = np.broadcast_to(TIME, dogs.shape)
    return Rollout(time, dogs, dogs / 2, dogs / 4, np.array(ends), {}, by_place)


def elasticities():
    values = {"a": 0.5, "b": -2.0, "c": 1.0}
    return Elasticities({key: dict.fromkeys(OUTPUTS, value) for key, value in values.items()})


# For each public function: a result, a column of its main table, and the plots that draw it.
RESULTS = {
    "bootstrap": (lambda: stored("bootstrap"), "estimate", "prevalence burdens"),
    "calibrate": (lambda: stored("fitted_scenario"), "value", ""),
    "compare": (comparison, "aic", "prevalence burdens infection_rates"),
    "compare_programmes": (
        lambda: stored_study().programmes,
        "programme",
        "time_course elimination",
    ),
    "elasticities": (elasticities, "r0", "elasticities"),
    "equilibrium": (lambda: je.equilibrium(scenario()), "dog_prevalence", ""),
    "extinction_law": (lambda: je.extinction_law(process()), "time", "extinction"),
    "fit": (lambda: comparison().best, "estimate", "prevalence burdens infection_rates"),
    "fit_records": (lambda: stored("records_fit"), "estimate", "records"),
    "goodness_of_fit": (
        lambda: je.goodness_of_fit(comparison().best, replicates=20),
        "p_value",
        "reference_distribution predictions",
    ),
    "likelihood_ratio_test": (
        lambda: je.likelihood_ratio_test(comparison()["P/1"], comparison()["MP/1"], replicates=20),
        "statistic",
        "reference_distribution",
    ),
    "load": (lambda: stored("regression"), "estimate", "prevalence"),
    "maximise": (
        lambda: je.maximise(comparison().best.model, survey().count, survey().age),
        "converged",
        "prevalence infection_rates",
    ),
    "model": (lambda: comparison().best.model, "rate_shape", "prevalence infection_rates"),
    "plan": (lambda: stored("plan"), "cost", "time_course elimination frontier outlook"),
    "predict": (
        lambda: je.predict(stored("regression"), {"age": [1, 2, 4]}),
        "prevalence",
        "predictions",
    ),
    "prevalence_by_age": (lambda: PrevalenceByAge(TIME, TIME, np.eye(3)), "age", "prevalence"),
    "profile": (lambda: je.profile(comparison().best, "rate_shape"), "log_likelihood", "profile"),
    "read_process": (lambda: je.read_process("example:dog_sheep"), "rate", ""),
    "read_records": (lambda: je.read_records("example:rio_negro"), "tested", "records"),
    "read_survey": (survey, "count", "prevalence"),
    "residuals": (lambda: je.residuals(comparison().best), "residual", "residuals"),
    "risk_factors": (lambda: je.risk_factors(stored("regression")), "estimate", "forest"),
    "rollout": (batch_of_rollouts, "run", "time_course elimination"),
    "run_study": (stored_study, "programme", "time_course elimination frontier outlook records"),
    "simex": (lambda: je.simex(comparison().best, age_error=0.2, replicates=4), "upper", "simex"),
    "simulate": (lambda: stored("plan").simulation, "time", "time_course elimination"),
    "simulate_extinction": (
        lambda: je.simulate_extinction(process(), replicates=200),
        "time",
        "extinction",
    ),
    "snapshot": (lambda: Snapshot(0.0, survey(), survey()), "host", "prevalence"),
    "summarise": (lambda: je.summarise(survey(), replicates=20), "prevalence", "prevalence"),
    "time_course": (lambda: je.time_course(scenario()), "doses", "time_course"),
}
COMPILED = set(RESULTS) - {
    "calibrate",
    "elasticities",
    "fit_records",
    "read_process",
    "read_records",
    "read_survey",
    "prevalence_by_age",
    "rollout",
    "snapshot",
    "summarise",
}


def returned_by(name):
    annotation = inspect.signature(getattr(je, name)).return_annotation
    return set(typing.get_args(annotation) or [annotation])


def test_no_public_function_is_left_out():
    """A function is here if it, or another that returns the same kind, has an example."""
    covered = {kind for name in RESULTS.keys() - {"load"} for kind in returned_by(name)}
    covered |= {jax.Array, np.ndarray}
    functions = {name for name in je.__all__ if inspect.isfunction(getattr(je, name))}
    others = functions - RESULTS.keys() - NO_RESULT
    others -= {"rank_surveys"}  # too slow to make twice; tests/study has its table
    assert {name for name in others if not returned_by(name) <= covered} == set()


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=pytest.mark.slow if n in COMPILED else ()) for n in RESULTS]
)
def test_a_result_has_a_table_and_its_plots(name):
    make, column, plots = RESULTS[name]
    result = make()
    assert name == "load" or isinstance(result, tuple(returned_by(name)))
    frame = je.to_frame(result)
    assert frame[column].notna().any()
    assert je.to_frame(result, library="polars").shape == frame.shape
    for plot in plots.split():
        ax = Figure().subplots()
        assert getattr(je.plot, plot)(result, ax=ax) is ax
        assert ax.has_data()
    with pytest.raises(je.InputError) as refusal:
        je.plot.region(result)
    for advice in [f"plot.{plot}" for plot in plots.split()] or ["to_frame"]:
        assert advice in str(refusal.value).partition("cannot draw")[2]


def test_a_batch_has_a_row_for_each_run_time_and_place():
    runs = batch_of_rollouts([[0.1, 0.2, 0.3], [0.4, 0.5, 0.0]], [np.inf, 1.5])
    course = je.to_frame(runs).set_index(["run", "time"])
    assert (len(course), course.loc[(1, 1.0), "sheep_prevalence"]) == (6, 0.25)
    places = je.to_frame(runs, "place_courses").set_index(["run", "time", "place"])
    assert (len(places), places.loc[(1, 0.0, 1), "dog_prevalence"]) == (12, 0.04)
    assert je.to_frame(runs, "elimination").to_dict("list") == {
        "run": [0, 1],
        "years": [np.inf, 1.5],
    }
    assert "run" not in je.to_frame(jax.tree.map(lambda x: x[0], runs))
    nested = je.to_frame(jax.tree.map(lambda x: np.stack([x, 2 * x, x]), runs), "elimination")
    assert nested.set_index(["run_0", "run_1"]).loc[(1, 1), "years"] == 3.0


def test_runs_that_gave_nan_are_counted_and_left_out(ax):
    runs = batch_of_rollouts([[0.1, 0.2, 0.3], [np.nan] * 3, [0.3, 0.4, 0]], [np.inf, np.nan, 1.5])
    je.plot.elimination(runs, ax=ax)
    assert ax.lines[0].get_ydata().tolist() == [0, 0, 0.5]
    assert ax.get_title("left") == "without 1 run that gave NaN"
    je.plot.time_course(runs, "sheep_prevalence", ax=ax)
    np.testing.assert_allclose(ax.lines[-1].get_ydata(), [0.1, 0.15, 0.075])
    with pytest.raises(je.InputError, match="NaN throughout"):
        je.plot.time_course(jax.tree.map(lambda x: x[1], runs))


def test_a_time_course_is_drawn_as_it_is_though_jax_is_in_float32(ax):
    shares = np.array([0.3, 0.2, 0.1])
    extras = {"removed": 0 * TIME, "by_host": {"prevalence[goats]": shares}, "by_place": {}}
    with jax.enable_x64(True):
        course = jax.device_put(TimeCourse(TIME, *[shares / 2] * 8, **extras))
    je.plot.time_course(course, "prevalence[goats]", ax=ax)
    np.testing.assert_array_equal(ax.lines[0].get_data(), [TIME, shares])
    assert ax.get_ylabel() == "living goats infected"


@pytest.mark.parametrize("ages", [[3.0, 1.0], np.arange(12.0, 0, -1)])
def test_prevalence_by_age_keeps_times_and_ages_apart(ages, ax):
    result = PrevalenceByAge(TIME, np.array(ages), TIME[:, None] / 10 + np.array(ages) / 100)
    frame = je.to_frame(result)
    np.testing.assert_allclose(frame["prevalence"], frame["time"] / 10 + frame["age"] / 100)
    x, y = je.plot.prevalence(result, ax=ax).lines[-1].get_data()
    np.testing.assert_allclose(y, x / 10 + 0.01 if len(ages) == 2 else 0.2 + x / 100)
    with pytest.raises(je.InputError, match="is a batch"):
        je.plot.prevalence(jax.tree.map(lambda x: x[None], result))


def test_a_search_that_did_not_converge_says_so(ax):
    solution = Solution(je.model("P/1", rate=0.5), np.float64(-1.0), np.False_)
    ages, curve = je.plot.prevalence(solution, ax=ax).lines[0].get_data()
    np.testing.assert_allclose(curve, -np.expm1(-0.5 * ages))
    assert ax.get_legend().get_texts()[0].get_text() == "P/1, not converged"
    batch = jax.tree.map(lambda x: np.stack([x, x]), solution)
    assert je.to_frame(batch).iloc[1].tolist() == [1, "P/1", False, -1.0, 0.5]
    with pytest.raises(je.InputError, match="is a batch"):
        je.plot.prevalence(batch)


def test_elasticities_are_ranked_by_size(ax):
    je.plot.elasticities(elasticities(), ax=ax)
    bars = zip(ax.get_yticklabels(), ax.patches, strict=True)
    assert [(t.get_text(), bar.get_width()) for t, bar in bars] == [("a", 0.5), ("c", 1), ("b", -2)]


def test_records_alone_show_their_shares(ax):
    records = je.read_records("example:rio_negro")
    je.plot.records(records, "dogs", ax=ax)
    is_dog = records.host == "dog"
    expected = records.year[is_dog], (records.positive / records.tested)[is_dog]
    np.testing.assert_array_equal(ax.lines[0].get_data(), expected)
    of_one_year = dataclasses.replace(records, year=np.zeros(len(records)))
    assert sum(
        line.get_xdata().size for line in je.plot.records(of_one_year, ax=ax).lines[1:]
    ) == len(records)


def test_a_scenario_has_a_row_for_each_value():
    frame = je.to_frame(je.read_scenario(STORED / "scenario.toml")).set_index("key")
    assert frame.loc["programme[1].control[2].coverage", "value"] == 0.7
    assert frame.loc["dogs.model", "text"] == "PT"


def test_a_list_of_results_is_one_table():
    models = [je.model("P/1", rate=rate) for rate in (0.5, 2.0)]
    assert je.to_frame(models)["rate"].tolist() == [0.5, 2.0]
    for other in ([], [*models, process()], np.ones(2)):
        with pytest.raises(je.InputError, match="has no table"):
            je.to_frame(other)


def test_what_is_no_result_is_told_what_a_plot_takes():
    with pytest.raises(je.InputError, match=r"cannot draw this str\. It takes one of: Plan, Study"):
        je.plot.frontier(plan="plan.json")
