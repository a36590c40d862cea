"""Records of people in a fit. All are synthetic, but for those of Magallanes."""

import json
import tomllib
import types

import jax
import numpy as np
import pytest
from scipy import special, stats

import jaxecho as je
from jaxecho.calibration.people.checks import tallies_of, unexplained_in_people
from jaxecho.calibration.predicting import implied, simulate_people
from jaxecho.study.reading import read_study
from jaxecho.transmission.people import diagnosed
from jaxecho.transmission.scenario.people import DelayLaw

BANDS = {"0-9": (0, 10), "10-39": (10, 40), "40+": (40, 100)}
CASES = {
    "year": [2004] * 3 + [2012] * 3 + ["2016-2019"] * 3,
    "age": [*BANDS] * 3,
    "cases": [9, 40, 30, 2, 21, 25, 1, 50, 70],
    "population": [20_000, 50_000, 30_000] * 3,
}
SCREENING = {"year": [2003, 2015], "age": ["5-14"] * 2, "positive": [9, 2], "tested": [700, 800]}
VALUES = {"incidence_before_control": 80, "delay": 3, "long_delay": 30, "long_share": 0.6}
VALUES |= {"year_sd": 0.2, "age_sd": 0.3, "screening_factor": 3}
STUDY = {
    "surveys": {
        "records": {"year": [2000], "host": ["dog"], "positive": [30], "tested": [100]},
        "people": [{"file": CASES, "reported": {"2018-2019": 0.5}}, SCREENING],
    },
    "analysis": {"default_priors": False},
    # With no prepatent period and no eggs, the contamination is the share of dogs infected.
    "dogs": {"count": 2000, "model": "CS", "prepatent": 0},
    "sheep": {"count": 20_000, "slaughter_ages": [3]},
    "history": [{"kind": "dispose-offal", "start": 2002, "share": 0.7}],
    "priors": {"survey_sd": 0.2, "people": VALUES},
}
SCORES = np.array([0.1, -0.4])
LAGS = np.arange(0.025, 100, 0.05)
SHORT, LONG = stats.gamma(2, scale=1.5), stats.gamma(2, scale=15)
DENSITY = 0.4 * SHORT.pdf(LAGS) + 0.6 * LONG.pdf(LAGS)
WAITING = 0.4 * SHORT.sf(LAGS) + 0.6 * LONG.sf(LAGS)


def with_people(people, /, **tables):
    return STUDY | {"surveys": STUDY["surveys"] | {"people": people}} | tables


def band_mean(by_lag, low, high):
    """The mean over a band's ages of the integral from birth, among the assumed ages."""
    people = np.maximum(1 - ((LAGS // 5 * 5 + 2.5) / 90) ** 2, 0.02) * (low < LAGS) * (high > LAGS)
    return np.average(0.05 * (by_lag.cumsum() - by_lag / 2), weights=people)


def all_ages(by_lag):
    return np.dot([0.2, 0.5, 0.3], [band_mean(by_lag, *band) for band in BANDS.values()])


def rate(course, kernel, years, band=None):
    """By brute force, for a unit incidence before control."""
    past = np.mean([np.interp(year - LAGS, *course, left=1) for year in years], axis=0)
    return (band_mean(kernel * past, *band) if band else all_ages(kernel * past)) / all_ages(
        DENSITY
    )


def through(start, end):
    return start + (end - start) * (np.arange(20) + 0.5) / 20


@pytest.fixture(scope="module")
def posterior():
    return je.records_posterior(STUDY)


@pytest.fixture(scope="module")
def course():
    """A made-up contamination, which falls from 2002 and comes back from 2016."""
    time = np.arange(2002, 2021, 0.01)
    return time, np.exp(0.25 * np.abs(time - 2016) - 3.5)


@pytest.fixture(scope="module")
def drawn(posterior, course):
    model, people = posterior._density.model, posterior._density.people
    middles = 2020 + model.times[:: model.stride] + model.scenario.run.step * model.stride / 2
    contamination = 0.3 * np.append(1, np.interp(middles, *course))[None]

    def of_draw(contamination):
        means = people.expected(model.known, contamination)
        distribution = people.distribution(means, model.known)
        return means, distribution | {"log_likelihood": people.log_likelihoods(distribution)}

    with jax.enable_x64(True):
        results = jax.jit(jax.vmap(of_draw))(contamination[None])
    answers, of_people = jax.tree.map(np.asarray, results)
    return types.SimpleNamespace(answers=answers, people=of_people, infected=[None])


def means_of(course):
    periods = (2004, 2005, 1), (2012, 2013, 1), (2016, 2020, 0.75)
    return np.array(
        [
            [
                80e-5
                * size
                * (end - start)
                * reported
                * rate(course, DENSITY, through(start, end), band)
                for band, size in zip(BANDS.values(), CASES["population"], strict=False)
            ]
            for start, end, reported in periods
        ]
    )


def test_the_cases_are_the_integral_over_delays_and_ages(drawn, course):
    means = means_of(course)
    assert means[2, 0] / means[2, 2] < means[0, 0] / means[0, 2] / 3
    np.testing.assert_allclose(drawn.people["total"][0], means.sum(axis=1), rtol=0.01)
    shares = drawn.people["concentration"].reshape(3, 3) * 0.3**2 / 3
    np.testing.assert_allclose(shares, means / means.sum(axis=1, keepdims=True), rtol=0.03)
    now = 80 * rate(course, DENSITY, through(2019, 2020))
    assert drawn.answers["incidence_at_present"][0] == pytest.approx(now, rel=0.01)


def test_screening_finds_those_who_await_diagnosis(drawn, course):
    waiting = np.array([rate(course, WAITING, [year], (5, 15)) for year in (2003, 2015)])
    np.testing.assert_allclose(drawn.people["chance"][0], 1 - np.exp(-240e-5 * waiting), rtol=0.02)


def test_the_likelihood_is_that_of_scipy(drawn):
    people = {name: by_draw[0] for name, by_draw in drawn.people.items()}
    cases = np.reshape(CASES["cases"], (3, 3))
    totals = cases.sum(axis=1)
    terms = stats.nbinom.logpmf(totals, 25, 25 / (25 + people["total"]))
    terms += stats.dirichlet_multinomial.logpmf(
        cases, people["concentration"].reshape(3, 3), totals
    )
    chances = special.expit(
        people["logit"] + stats.norm(0, 0.2).ppf(np.arange(0.5, 9999) / 9999)[:, None]
    )
    screened = stats.binom.pmf(SCREENING["positive"], SCREENING["tested"], chances).mean(axis=0)
    np.testing.assert_allclose(people["log_likelihood"], [*terms, *np.log(screened)], atol=1e-3)


def test_simulated_cases_have_the_moments_of_the_model(posterior, drawn):
    counts = simulate_people(posterior._density, drawn, np.random.default_rng(0), 40_000)
    total, alpha = drawn.people["total"][0, 2], drawn.people["concentration"][0, 6:]
    shares = stats.dirichlet(alpha)
    means = total * shares.mean()
    variances = means + total**2 * 1.04 * (shares.var() + shares.mean() ** 2) - means**2
    np.testing.assert_allclose(counts[:, 6:9].mean(axis=0), means, rtol=0.02)
    np.testing.assert_allclose(counts[:, 6:9].var(axis=0), variances, rtol=0.08)


def test_the_forecast_s_kernel_gives_the_fitted_incidence(course):
    people = read_study(STUDY).scenario.people
    assert people.population == 100_000
    time, levels = course
    starts = np.append(-np.inf, (time[1:] + time[:-1]) / 2 - 2020)
    cases = levels @ diagnosed(people.delay_law(), starts, np.array([-1.0, 0.0]))[1]
    assert cases[0] == pytest.approx(rate(course, DENSITY, through(2019, 2020)), rel=0.003)


def test_without_ages_a_mixture_is_the_mean_of_its_parts():
    starts, edges = np.array([-np.inf, -9, -2]), np.array([0, 1, 4.5])
    short, long, both = (
        diagnosed(DelayLaw(*law), starts, edges)[1] for law in [(3, 2), (30, 2), (3, 2, 30, 0.6)]
    )
    np.testing.assert_allclose(both, 0.4 * short + 0.6 * long)


def test_many_rows_raise_few_false_alarms_and_a_real_fault_is_named():
    years = np.repeat(np.arange(2005, 2020), 17)
    ages = [f"{age}-{age + 4}" for age in range(0, 85, 5)] * 15
    table = {"year": years, "age": ages, "cases": 0 * years, "population": 9000 + np.arange(255)}
    people = read_study(with_people(table, priors={})).description.people
    generator = np.random.default_rng(0)
    simulated = generator.poisson(3, (4000, 255))
    tallies = tallies_of(people, simulated)

    def faults(means):
        people.records.count[:] = generator.poisson(means, 255)
        return list(unexplained_in_people(people, tallies, simulated))

    assert sum(bool(faults(3)) for _ in range(100)) <= 10
    assert "the cases of year 2011" in faults(np.where(years == 2011, 0.6, 3))[0]
    assert "rise faster" in faults(3 + 0.15 * (years - 2012))[-1]


BY_PLACE = {"year": [2010] * 2, "place": ["a", "b"], "cases": [9, 4], "population": [9000, 1000]}
PLACES = [{"name": "a", "dogs": 500}, {"name": "b", "dogs": 1500}]


@pytest.mark.parametrize(
    ("study", "error"),
    [
        (STUDY | {"people": {"incidence": 20}}, r"people\.incidence follows from surveys\.people"),
        (STUDY | {"run": {"present": 2017}}, "before the last record, of year 2019"),
        (with_people([CASES, CASES]), "counted twice"),
        (with_people(CASES | {"age": ["0-9", "", "40+"] * 3}), "counted twice"),
        (with_people(CASES | {"year": [4] * 3 + [5] * 3 + [6] * 3}), "far from the animals"),
        (with_people({"file": CASES, "reported": {2004: 50}}), r"people\.reported\.2004"),
        (with_people(SCREENING, people={"dalys": 2}), r"people\.population is missing"),
        (with_people(BY_PLACE), "several places"),
        (with_people(BY_PLACE | {"place": ["a", "c"]}, place=PLACES), "'c' is not among"),
        (STUDY | {"surveys": {"people": CASES}}, r"needs surveys\.records"),
        (
            STUDY | {"surveys": {"records": SCREENING | {"host": ["children"] * 2}}},
            r"row 1.*under surveys\.people",
        ),
    ],
)
def test_bad_studies_are_refused(study, error):
    with pytest.raises(je.InputError, match=error):
        read_study(study)


def test_fit_records_names_its_own_argument():
    hosts = {name: STUDY[name] for name in ("dogs", "sheep")}
    with pytest.raises(je.InputError, match=r"people_records\[2\] cannot be read"):
        je.fit_records(STUDY["surveys"]["records"], **hosts, people_records=[CASES, {"year": [1]}])


def test_children_alone_are_not_taken_for_the_population():
    children = {name: column[::3] for name, column in CASES.items()}
    study = read_study(with_people(children, priors={}))
    assert study.scenario.people is None
    assert any("Give people.population" in said for said in study.assumptions)


@pytest.mark.slow
def test_each_place_has_its_own_past_and_level(x64):
    history = [STUDY["history"][0] | {"places": ["a"]}]
    priors = {"people": {name: VALUES[name] for name in list(VALUES)[:5]}, "survey_sd": 0.2}
    priors["place_sd"] = {"dog_prevalence": 0, "incidence": 0.5}
    table = {"year": [2010] * 6, "place": [*"aaabbb"], "age": [*BANDS] * 2, "cases": [1] * 6}
    table["population"] = [18_000, 45_000, 27_000, 2000, 5000, 3000]
    priors["people"]["age_sd"] = 0.3
    posterior = je.records_posterior(
        with_people(table, place=PLACES, history=history, priors=priors)
    )
    scores = np.append(SCORES, [0.6, -1])
    drawn = implied(posterior._density, scores[None])
    dogs = je.prevalence_by_age(posterior.scenario(scores), [20.0], host="dog", place="a")
    course = dogs.time, dogs.prevalence[:, 0] / dogs.prevalence[0, 0]
    fallen = rate(course, DENSITY, through(2010, 2011))
    cases = 80 * np.array([0.9 * np.exp(0.3) * fallen, 0.1 * np.exp(-0.5)])
    np.testing.assert_allclose(drawn.people["total"][0], cases, rtol=0.02)
    assert drawn.people["level"][0] * (0.25 * fallen + 0.75) == pytest.approx(cases.sum(), rel=0.02)
    density = posterior.pointwise(scores).sum() - scores @ scores / 2
    assert posterior.log_density(scores) == pytest.approx(density)
    np.testing.assert_allclose(posterior.pointwise(scores)[1:], drawn.people["log_likelihood"][0])


def write(path, table):
    rows = [table, *zip(*table.values(), strict=True)]
    path.write_text("\n".join(",".join(map(str, row)) for row in rows))


@pytest.mark.slow
def test_a_study_forecasts_from_its_fit_and_goes_on(run, tmp_path):
    import tomli_w

    records = {"year": [2000, 2008, 2008, 2018], "host": ["dog", "unreached dog", "farm", "dog"]}
    records |= {"positive": [30, 9, 14, 2], "tested": [100] * 4}
    write(tmp_path / "animals.csv", records)
    write(tmp_path / "cases.csv", CASES)
    write(tmp_path / "screening.csv", SCREENING)
    people = [{"file": "cases.csv", "reported": {"2018-2019": "beta(4, 4)"}}, "screening.csv"]
    study = STUDY | {"surveys": {"records": "animals.csv", "people": people}, "priors": {}}
    study |= {"farms": {"dogs_per_farm": 2}, "run": {"years": 5, "step": 0.1}}

    def results(out, *options, **tables):
        (tmp_path / "study.toml").write_text(tomli_w.dumps(study | tables))
        run("study", "study.toml", "--quick", "--out", out, *options)
        return json.loads((tmp_path / out / "results.json").read_text("utf-8"))

    first = results("first")
    fit = first["calibration"]
    assert [row["host"] for row in fit["records"]] == records["host"]
    assert [row["cases"] for row in fit["people"]["cases_by_year"]] == [79, 48, 121]
    assert [row["positive"] for row in fit["people"]["screening"]] == [9, 2]
    forecast = first["programmes"][0]["people"]["by_year"][0]["incidence"]["estimate"]
    assert forecast == pytest.approx(fit["answers"]["incidence_at_present"]["estimate"], rel=0.15)
    assert (tmp_path / "first/figures/people_screening.png").exists()
    scenario = tomllib.loads((tmp_path / "first/scenario.toml").read_text("utf-8"))
    assert scenario["records"]["rows"][2]["dogs_per_farm"] == 2
    again = run(
        "simulate",
        "first/scenario.toml",
        "--draws",
        "first/draws.csv",
        "--replicates",
        48,
        "--json",
    )
    assert json.loads(again.out)["programmes"][0]["people"] == first["programmes"][0]["people"]
    je.save(loaded := je.load(tmp_path / "first/fits/records.json"), tmp_path / "again.json")
    assert repr(je.load(tmp_path / "again.json")) == repr(loaded)
    assert "2016 to 2019" in repr(loaded)

    def in_python(**tables):
        (tmp_path / "study.toml").write_text(tomli_w.dumps(study | tables))
        return je.run_study(tmp_path / "study.toml", earlier=loaded, quick=True)

    halved = in_python(people={"population": 50_000})
    assert halved._is_reused
    cases = next(iter(halved.programmes.outcomes.values())).people.by_year[0].cases.estimate
    assert cases == pytest.approx(forecast / 2)
    write(tmp_path / "cases.csv", CASES | {"year": [2004] * 3 + [2010] * 3 + ["2016-2019"] * 3})
    updated = in_python()
    assert updated._update.changed == ("the records of people",)
    assert "Of 1 later count in people, 1 lay within" in " ".join(repr(updated).split())


def test_magallanes_is_read_as_published(outside_data):
    surveys = {"records": outside_data("magallanes.csv")}
    surveys["people"] = {"file": outside_data("chile_people.csv"), "where": {"place": "Magallanes"}}
    study = read_study({"surveys": surveys, "dogs": {"count": 3000}, "sheep": {"count": 300_000}})
    records = study.description.people.records
    assert (len(records), records.count.sum(), study.scenario.run.present) == (255, 150, 2022)
    assert study.scenario.people.population == 179_949
