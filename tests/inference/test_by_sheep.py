"""Fertility by sheep. All the sheep here are synthetic."""

import io
import itertools
import json

import numpy as np
import pytest
from scipy.optimize import minimize

import jaxecho as je

TRUTH = {"plateau": 0.1, "onset": 0.12, "growth": 1.4, "hosts": 0.14}
TALLIES = {"positive": "fertile", "tested": "cysts"}


def share(age, plateau, onset, growth):
    ratio = growth / onset
    lag = np.log1p(ratio) - np.log1p(ratio * np.exp(-(onset + growth) * age))
    return plateau * (1 - lag / (growth * age))


def draw_sheep(seed=0, size=661, **changes):
    """Their ages, cysts and fertile cysts, about as many as in Kyrgyzstan."""
    *curve, hosts = (TRUTH | changes).values()
    rng = np.random.default_rng(seed)
    age, cysts = rng.integers(1, 7, size), 1 + rng.negative_binomial(0.55, 0.101, size)
    return age, cysts, rng.binomial(cysts, share(age, *curve) / hosts) * (rng.random(size) < hosts)


def table(header, *columns):
    rows = (",".join(map(str, row)) for row in zip(*columns, strict=True))
    return "\n".join([header, *rows]) + "\n"


def read(header, *columns, **options):
    return je.read_survey(io.StringIO(table(header, *columns)), **options)


def by_row(sheep, **options):
    return read("age,cysts,fertile", *sheep, **TALLIES, host_id="row", **options)


def one_row_for_each_cyst(age, cysts, fertile):
    results = np.concatenate([np.arange(n) < f for n, f in zip(cysts, fertile, strict=True)])
    return np.arange(age.size).repeat(cysts), age.repeat(cysts), results.astype(int)


def chance(age, cysts, fertile, plateau, onset, growth, hosts):
    ripe = share(age, plateau, onset, growth) / hosts
    return (1 - hosts) * (fertile == 0) + hosts * ripe**fertile * (1 - ripe) ** (cysts - fertile)


def scipy_maximum(sheep, **fixed):
    free = [name for name in TRUTH if name not in fixed]

    def cost(logs):
        values = dict(zip(free, np.exp(logs), strict=True)) | fixed
        is_possible = values["plateau"] <= values["hosts"] <= 1
        return -np.log(chance(*sheep, **values)).sum() if is_possible else 1e9

    start = np.log([(TRUTH | {"plateau": 0.05, "hosts": 0.6})[name] for name in free])
    options = {"xatol": 1e-7, "fatol": 1e-9, "maxfev": 5000}
    best = minimize(cost, start, method="Nelder-Mead", options=options)
    return dict(zip(free, np.exp(best.x), strict=True)) | fixed, -best.fun


SHEEP = AGE, CYSTS, FERTILE = draw_sheep()
NAMES = np.arange(1, AGE.size + 1)


@pytest.fixture(scope="module")
def fit():
    return je.fit(by_row(SHEEP), "fertility")


def test_the_likelihood_sums_over_each_cysts_hidden_states_and_a_bands_ages():
    rows = [("2", 3, 0), ("5", 4, 2), ("1-3", 3, 1), ("1-3", 2, 0), ("4", 1, 1)]
    likelihood = je.log_likelihood(by_row(zip(*rows, strict=True)), "fertility")
    *curve, hosts = TRUTH.values()
    expected = []
    for band, cysts, fertile in rows:
        ages = np.linspace(1, 3, 4001)[1::2] if "-" in band else np.array([float(band)])
        total = 0.0
        for is_able, *is_ripe in itertools.product((0, 1), repeat=cysts + 1):
            if [is_able * ripe for ripe in is_ripe] == [1] * fertile + [0] * (cysts - fertile):
                ripens = share(ages, *curve) / hosts
                of_cysts = np.prod([ripens if ripe else 1 - ripens for ripe in is_ripe], axis=0)
                total += (hosts if is_able else 1 - hosts) * of_cysts.mean()
        expected.append(np.log(total))
    terms = likelihood.pointwise(je.model("fertility", **TRUTH))
    assert np.asarray(terms) == pytest.approx(expected, abs=1e-6)


def test_the_fit_is_scipys_maximum_and_recovers_the_truth(fit):
    values, height = scipy_maximum(SHEEP)
    assert fit.status == "converged"
    assert fit.parameters == pytest.approx(values, rel=1e-3)
    assert fit.log_likelihood == pytest.approx(height, abs=1e-6)
    hosts = fit.estimates["hosts"]
    assert 0.08 < hosts.lower < TRUTH["hosts"] < hosts.upper < 0.22


@pytest.mark.parametrize("fixed", [{"hosts": 0.3}, {"plateau": 0.12}])
def test_either_of_the_tied_parameters_can_be_fixed(fit, fixed):
    held = je.fit(fit.survey, "fertility", fixed=fixed)
    assert held.log_likelihood == pytest.approx(scipy_maximum(SHEEP, **fixed)[1], abs=1e-5)


def test_with_all_sheep_able_it_is_the_plain_model(fit):
    held = je.fit(fit.survey, "fertility", fixed={"hosts": 1})
    fertile = share(AGE, *list(held.parameters.values())[:3])
    plain = FERTILE @ np.log(fertile) + (CYSTS - FERTILE) @ np.log1p(-fertile)
    assert held.status == "converged"
    assert held.log_likelihood == pytest.approx(plain, abs=1e-6)
    test = je.likelihood_ratio_test(held, fit)
    assert test.on_boundary == 1 and test.p_value < 1e-20


def test_both_ends_of_hosts_are_boundaries(fit):
    cysts = np.full(AGE.size, 6)
    evenly = (np.arange(AGE.size) % 20 < 120 * share(AGE, 0.15, 0.12, 1.4)).astype(int)
    spread = je.fit(by_row((AGE, cysts, evenly)), "fertility")
    assert spread.status == "boundary" and spread._verdict.lost == {"hosts": 1.0}

    gathered = by_row(draw_sheep(plateau=TRUTH["hosts"]))
    for fixed in ({}, {"plateau": 0.3}):
        tied = je.fit(gathered, "fertility", fixed=fixed)
        assert tied.status == "boundary"
        codes = [reason.code for reason in tied.reason.values["reasons"]]
        assert codes == ["degeneracy.hosts_at_plateau"]
        assert tied.parameters["hosts"] == pytest.approx(tied.parameters["plateau"], rel=1e-5)


def test_single_cysts_say_nothing_of_hosts():
    _, age, fertile = one_row_for_each_cyst(*SHEEP)
    single = je.fit(by_row((age, np.ones_like(age), fertile)), "fertility")
    assert single.status == "unidentified" and np.isnan(single.estimates["hosts"].lower)


def test_every_layout_gives_the_same_sheep(fit):
    halves = np.append(CYSTS - FERTILE, FERTILE), np.append(0 * FERTILE, FERTILE)
    twice = np.tile(NAMES, 2), np.tile(AGE, 2), np.repeat(["liver", "lung"], AGE.size)
    totals = zip((NAMES, *SHEEP), ("Total", "", CYSTS.sum(), FERTILE.sum()), strict=True)
    surveys = [
        read("sheep,age,cysts,fertile", NAMES, *SHEEP, **TALLIES, host_id="sheep"),
        read(
            "tag,age,cysts,fertile", *([*c, total] for c, total in totals), **TALLIES, host_id="tag"
        ),
        read("id,age,n,f", NAMES, *SHEEP, positive="f", tested="n", host_id="id"),
        read("id,age,organ,cysts,fertile", *twice, *halves, **TALLIES, host_id="id"),
        read("id,age,fertile", *one_row_for_each_cyst(*SHEEP), positive="fertile", host_id="id"),
        read("id,age,result", *one_row_for_each_cyst(*SHEEP), host_id="id"),
        by_row((np.append(AGE, 3), np.append(CYSTS, 0), np.append(FERTILE, 0))),
    ]
    assert [survey._digest for survey in surveys] == [fit.survey._digest] * len(surveys)
    assert by_row((AGE, CYSTS + 1, FERTILE))._digest != fit.survey._digest


def test_the_hosts_are_cysts_unless_the_sheep_are_named():
    pooled = np.arange(30, 60), np.arange(30) % 6 + 1, np.arange(200, 230), np.arange(30)
    surveys = [
        read("flock,age,cysts,fertile", NAMES, *SHEEP, **TALLIES, cluster="flock"),
        read("sheep,age,cysts,fertile", NAMES, *SHEEP, **TALLIES),
        read("sheep,age,cysts,fertile", NAMES, *SHEEP, **TALLIES, host_id="none"),
        read("sheep,age,cysts,fertile", *pooled, **TALLIES),
    ]
    assert [survey.hosts for survey in surveys] == [CYSTS.sum()] * 3 + [pooled[2].sum()]
    plain = je.fit(surveys[0], "fertility")
    assert "hosts" not in plain.parameters
    assert [note.code for note in plain.notes] == ["fit.may_be_by_sheep"]
    assert not je.fit(je.read_survey("example:fertility", **TALLIES), "fertility").notes


def test_a_sheep_with_a_missing_result_is_left_out_whatever_its_other_cysts():
    names, age, fertile = one_row_for_each_cyst(*SHEEP)
    gaps = [np.flatnonzero((CYSTS > 3) & (has == (FERTILE > 1)))[0] for has in (True, False)]
    results = fertile.astype(object)
    results[CYSTS.cumsum()[gaps] - 1] = ""
    survey = read("sheep,age,fertile", names, age, results, positive="fertile", host_id="sheep")
    fit = je.fit(survey, "fertility")
    complete = [np.delete(column, gaps) for column in SHEEP]
    assert fit.log_likelihood == pytest.approx(np.log(chance(*complete, **fit.parameters)).sum())
    assert [note.code for note in fit.notes] == ["fit.incomplete_sheep"]


def test_what_is_not_supported_is_refused(fit):
    columns = "age,cysts,fertile,side", *SHEEP, NAMES % 2 + 1
    grouped = read(*columns, **TALLIES, host_id="row", group="side")
    weighted = read(*columns, **TALLIES, host_id="row", weight="side")
    for skipped in (
        je.fit(grouped, "fertility", by_group=True),
        je.fit(grouped, "fertility", formulas="plateau ~ side"),
        je.fit(weighted, "fertility"),
        je.fit(fit.survey, je.imperfect_tests(fit.model)),
    ):
        assert skipped.status == "skipped" and skipped.reason.code == "fit.by_sheep_only_plain"
    pooled = je.read_survey("example:fertility", **TALLIES)
    assert je.fit(pooled, fit.model).reason.code == "fit.hosts_needs_sheep"
    assert je.fit(pooled, "fertility", fixed={"hosts": 0.2}).status == "skipped"
    for call in (
        lambda: je.goodness_of_fit(fit),
        lambda: je.residuals(fit),
        lambda: je.bootstrap(fit, method="simulate"),
        lambda: je.plot.prevalence(fit),
        lambda: je.log_likelihood(weighted, "fertility"),
    ):
        with pytest.raises(je.InputError, match="by sheep"):
            call()
    with pytest.raises(je.InputError, match="no less than plateau"):
        je.fit(fit.survey, "fertility", fixed={"hosts": 0.1, "plateau": 0.2})


def test_the_plot_shows_shares_of_cysts_with_intervals_for_sheep(fit):
    points, _, (bars,) = je.plot.fertility(fit).containers[0]
    cysts, fertile = (np.bincount(AGE, column)[1:] for column in (CYSTS, FERTILE))
    assert np.asarray(points.get_ydata(), float) == pytest.approx(fertile / cysts)
    binomial_width = 4 * np.sqrt(fertile[-1]) / cysts[-1]
    assert np.ptp(bars.get_segments()[-1][:, 1]) > 1.5 * binomial_width


@pytest.mark.slow
def test_the_command_resamples_sheep_and_saves_a_fit_that_loads(fit, run, tmp_path):
    (path := tmp_path / "synthetic.csv").write_text(table("sheep,age,cysts,fertile", NAMES, *SHEEP))
    out = tmp_path / "out"
    flags = ["--model", "fertility", "--host-id", "sheep", "--bootstrap", "300", "--out", str(out)]
    run("fit", path, *flags)
    assert "share of sheep in which cysts can ripen" in (out / "report.html").read_text("utf-8")
    assert "hosts" in json.loads((out / "results.json").read_text("utf-8"))["fits"][0]["parameters"]

    refits = je.load(out / "fits" / "fertility.json")
    assert refits.fit.parameters == pytest.approx(fit.parameters)
    assert not (refits.draws["plateau"] > refits.draws["hosts"]).any()
    # Whole sheep give a binomial number of them with a fertile cyst.
    positive = np.mean(FERTILE > 0)
    spread = np.sqrt(positive * (1 - positive) / AGE.size)
    assert refits._prevalence.std() == pytest.approx(spread, rel=0.15)

    profile = je.profile(refits.fit, "hosts")
    for end in (profile.lower, profile.upper):
        drop = fit.log_likelihood - scipy_maximum(SHEEP, hosts=end)[1]
        assert drop == pytest.approx(1.9207, abs=0.01)
