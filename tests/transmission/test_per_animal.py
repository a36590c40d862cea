"""The engine against the per-animal algorithm, in distribution."""

import tomllib

import numpy as np
import pytest
from scipy import stats

import jaxecho as je
from tests.support import ROOT
from tests.transmission import per_animal

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("optimised")]

STRAYS = tomllib.loads((ROOT / "jaxecho/transmission/examples/strays.toml").read_text("utf-8"))
PT = {"model": "PT", "log_mean": 6.001, "log_sd": 2.955, "decay": 8.833, "mean_lifespan": 3}
CS = {"model": "CS", "log_mean": 4.302, "log_sd": 2.616, "duration": 0.744, "mean_lifespan": 3}
DOSING = {"kind": "dose-dogs", "every": 0.5, "coverage": 0.75}
VACCINE = {"kind": "vaccinate-lambs", "age": 0.2, "coverage": 0.9}


def village(years, dogs=30, sheep=300, factor=1, law=PT, **more):
    return {
        "dogs": law | {"count": dogs},
        "sheep": STRAYS["sheep"] | {"count": sheep, "carcass_factor": factor},
        "fertility": STRAYS["fertility"],
        "run": {"burn_in": 0, "years": years, "step": 0.05, "initial_dog_prevalence": 0.2},
        "control": [],
    } | more


CASES = {
    "a village": (village(5), 120),
    "a district": (village(5, 600, 6400), 40),
    "dosing": (village(14, control=[DOSING]), 100),
    "CS dogs, culling, disposal and imports": (
        village(
            12,
            factor=1.6,
            law=CS | {"prepatent": 0.1},
            control=[
                {"kind": "cull-sheep", "age": 3.5, "start": 1.5},
                {"kind": "dispose-offal", "share": 0.6, "start": 0.5},
                {"kind": "import-sheep", "number": 30, "stop": 3},
            ],
        ),
        150,
    ),
    "eggs, and vaccines that wear off": (
        village(
            14,
            eggs={"lifetime": 0.75},
            control=[
                DOSING | {"unreached": 0.2, "efficacy": 0.9},
                VACCINE | {"lasts": 1, "doses": 2, "interval": 0.1, "follow_up": 0.8},
                VACCINE | {"age": 1, "coverage": 0.5, "efficacy": 0.8, "start": 1},
            ],
        ),
        120,
    ),
    "ripening, whole protection, habits and drift": (
        village(
            14,
            factor=3,
            fertility=STRAYS["fertility"] | {"clock": "cyst", "hosts": 0.14},
            herd=[STRAYS["herd"][0] | {"count": 100, "fertility": STRAYS["fertility"]}],
            habits={"share": 0.7, "onset": 1, "lasts": 8},
            drift={"start": 0.5, "every": 2, "factors": [1.6, 0.7]},
            control=[
                DOSING | {"start": 1, "stop": 8},
                VACCINE | {"efficacy": 0.5, "complete": 0.6, "lasts": 2},
                VACCINE | {"age": 1, "coverage": 0.6, "efficacy": 0.3, "complete": 0.3},
            ],
        ),
        120,
    ),
    "strays and goats": (
        village(
            15,
            dog_group=STRAYS["dog_group"],
            herd=[STRAYS["herd"][0] | {"count": 100}],
            control=[
                DOSING | {"groups": ["owned"]},
                {"kind": "remove-dogs", "share": 0.8, "every": 0.5, "groups": ["stray"]},
                VACCINE | {"herds": ["sheep", "goats"], "start": 2},
                {"kind": "cull-sheep", "age": 4, "herds": ["goats"], "start": 3},
            ],
        ),
        120,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_engine_agrees_with_the_per_animal_algorithm(name):
    (tables, runs), rng = CASES[name], np.random.default_rng(0)
    plain, last = zip(*(per_animal.run(rng, tables) for _ in range(runs)), strict=True)
    rows = {key: np.array([run[key] for run in plain]) for key in plain[0]}
    engine = je.simulate(je.read_scenario(tables), replicates=400)

    # Single times, and the flock's change over two records and mean over ten: their joint law.
    pairs = [(engine.series[key][:, 22], rows[key][:, 45]) for key in rows if "prevalence" in key]
    living, theirs = engine.series["sheep_prevalence"], rows["sheep_prevalence"][:, 1::2]
    pairs += [
        (living[:, 42], theirs[:, 42]),
        (living[:, 12] - living[:, 10], theirs[:, 12] - theirs[:, 10]),
        (living[:, :10].mean(axis=1), theirs[:, :10].mean(axis=1)),
    ]
    for ours, known in pairs:
        assert stats.ttest_ind(ours, known, equal_var=False).pvalue > 1e-3
        assert stats.levene(ours.astype(float), known).pvalue > 1e-3
    positive, all_ = (
        rows[k][:, 20:40].reshape(runs, 10, 2).sum(2) for k in ("found", "slaughtered")
    )
    ours = np.nanmean(engine.series["slaughter_prevalence"][:, 10:20], axis=1)
    assert stats.ttest_ind(ours, np.mean(positive / all_, axis=1)).pvalue > 1e-3
    if tables["control"]:
        years = tables["run"]["years"]
        assert engine.elimination.probability > 0.1
        times = np.minimum(engine.elimination.times, years)
        assert stats.ks_2samp(times, np.minimum(np.max(last, axis=1), years)).pvalue > 1e-3


def test_three_villages_agree_with_it_in_being_freed_and_reinfected():
    tables = village(
        14, factor=1.3, law=PT | {"prepatent": 0.1}, links={"roaming": 0.1, "trade": 0.2}
    )
    tables["dogs"]["count"] = tables["sheep"]["count"] = None
    tables["place"] = [
        {"name": "a", "dogs": 12, "sheep": 100},
        {"name": "b", "dogs": 25, "sheep": 150, "offal": 0.6},
        {"name": "c", "dogs": 20, "sheep": 250},
    ]
    tables["control"] = [
        {"kind": "dose-dogs", "every": 0.25, "coverage": {"a": 0.9, "b": 0.6}},
        {"kind": "dose-dogs", "every": 0.25, "coverage": 0.8, "places": ["c"], "start": 5},
        {"kind": "cull-sheep", "age": 3.5, "places": ["a"], "start": 1},
    ]
    rng = np.random.default_rng(0)
    plain, last = zip(*(per_animal.run(rng, tables) for _ in range(150)), strict=True)
    rows = {
        key: np.array([run[key] for run in plain])[:, 1::2] for key in ("dogs", "sheep", "free")
    }
    engine = je.simulate(je.read_scenario(tables), replicates=600)

    for n, place in enumerate(engine.places.values()):
        free = rows["free"][..., n]
        pairs = [
            (place.series["dog_prevalence"][:, 10:50].mean(1), rows["dogs"][:, 10:50, n].mean(1)),
            (place.series["sheep_prevalence"][:, 60], rows["sheep"][:, 60, n]),
            (place.is_free.mean(axis=1), free.mean(axis=1)),
        ]
        for ours, known in pairs:
            assert stats.ttest_ind(ours, known, equal_var=False).pvalue > 1e-3
        ends = np.minimum(place.elimination.times, 14), np.minimum(np.array(last)[:, n], 14)
        assert stats.ks_2samp(*ends).pvalue > 1e-3
        first_free = engine.time[free.argmax(axis=1)]
        returned = (np.array(last)[:, n] > first_free + 1e-6)[free.any(axis=1)]
        assert stats.binomtest(returned.sum(), returned.size, place.reinfection).pvalue > 1e-3
    assert engine.places["a"].reinfection > 0.2
