import functools

import jax
import numpy as np
import pytest

import jaxecho as je
from jaxecho.transmission.scenario.fields import has_season
from tests.support import ROOT

TEXT = (ROOT / "jaxecho/transmission/examples/kazakhstan_dosing.toml").read_text("utf-8")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (
            "mean_lifespan",
            "mean_lifspan",
            "dogs.mean_lifspan is not a known key. Did you mean 'mean_lifespan'",
        ),
        ("[fertility]", "[fertilty]", "Did you mean 'fertility'"),
        ("0.75", "75", r"control\[1\].coverage .* write 0.75"),
        ("count = 3030", "count = 0", "dogs.count"),
        ("count = 32421", "count = 3.5", "sheep.count"),
        ("step = 0.01", "step = 0.25", r"run.step.*control\[1\].every"),
        ('"6 weeks"', '"6 fortnights"', r"control\[1\].every"),
        ('"PT"', '"CS"', "dogs.decay does not apply"),
        ("decay = 8.833", "", "dogs.decay is missing"),
        ("decay = 8.833", "decay = nan", "dogs.decay"),
        ("decay = 8.833", "decay = true", "dogs.decay"),
        ("decay = 8.833", "decay = 8,833", "line 10"),
        ("[105, ", "[", "8 values for 9 ages"),
        ("start = 0", "start = 2\nstop = 1", r"control\[1\].stop is before"),
        ("[[control]]", "[control]", r"\[\[control\]\]"),
        ("years = 40", "years = 1e9", "run.years"),
    ],
)
def test_errors_name_the_key(old, new, words, tmp_path):
    (path := tmp_path / "scenario.toml").write_text(TEXT.replace(old, new), "utf-8")
    with pytest.raises(je.InputError, match=f"scenario.toml: .*{words}"):
        je.read_scenario(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_saved_on_windows(encoding, tmp_path):
    (path := tmp_path / "scenario.toml").write_text(
        TEXT.replace('"PT"', "“PT”"), encoding, newline="\r\n"
    )
    assert je.read_scenario(path).control[0].every == pytest.approx(42 / 365.25)


def test_ages_at_slaughter_from_a_survey_beside_the_file(tmp_path):
    (tmp_path / "abattoir.csv").write_text("age,cysts\n1,0\n1,2\n2-4,1\n")
    lines = [line for line in TEXT.splitlines() if not line.startswith("slaughter_w")]
    lines = [
        'slaughter_survey = "abattoir.csv"' if line.startswith("slaughter_a") else line
        for line in lines
    ]
    (path := tmp_path / "scenario.toml").write_text("\n".join(lines), "utf-8")
    assert je.read_scenario(path).sheep.mean_lifespan == pytest.approx(5 / 3)


def test_the_published_season(x64):
    sheep = je.read_scenario("example:kazakhstan").replace(sheep={"season": "published"}).sheep
    months = sheep.mean_season(np.arange(-12, 0) / 12, 1 / 12)
    assert months[np.array([0, 5, 6, 7, 8])] == pytest.approx(
        [1.161, 0.774, 0.387, 0.387, 1.161], abs=1e-3
    )


@pytest.mark.parametrize(
    ("name", "encoding"), [("每月给狗驱虫", "gbk"), ("дегельминтизация собак", "cp1251")]
)
def test_names_in_legacy_code_pages(name, encoding, tmp_path):
    programme = f'[[programme]]\nname = "{name}"\n[[programme.control]]'
    (path := tmp_path / "scenario.toml").write_text(
        TEXT.replace("[[control]]", programme), encoding
    )
    assert je.read_scenario(path).programmes[0].name == name


OFFAL = {"kind": "dispose-offal", "share": 0.5}
LEVER = OFFAL | {"share": {"to": 1}}


def _plan(**keys):
    return {"plan": {"by": 20, "lever": [LEVER]} | keys, "prices": {"disposal": 1}}


def _stress(**keys):
    return _plan(stress=[{"name": "drought", "required": True} | keys])


@pytest.mark.parametrize(
    ("tables", "key"),
    [
        ({"control": [OFFAL, OFFAL | {"start": 2030}]}, "control[2].start"),
        ({"control": [OFFAL | {"stop": 2030}]}, "control[1].stop"),
        (
            {"programme": [{"name": "a", "control": [OFFAL | {"start": 2030}]}]},
            "programme[1].control[1].start",
        ),
        (_plan(lever=[LEVER | {"stop": {"to": 2030}}]), "plan.lever[1].stop"),
        (_plan(lever=[LEVER | {"start": [0, 2030], "stop": 2035}]), "plan.lever[1].start"),
        (_stress(missed_year=2030), "plan.stress[1].missed_year"),
        (_stress(imports=5, imports_stop=2030), "plan.stress[1].imports_stop"),
    ],
)
def test_a_calendar_year_with_no_present_is_warned_of_until_it_is_mended(tables, key):
    undated = je.read_scenario("example:kazakhstan").replace(notes=["Mine."], **tables)
    mine, warning = undated.replace().notes
    assert mine == "Mine." and f"{key} is 2030" in warning and "run.present" in warning
    assert undated.replace(run={"present": 2025}).notes == ("Mine.",)


def test_other_dates_that_are_never_reached():
    dated = je.read_scenario("example:kazakhstan").replace(run={"present": 2025, "years": 30})
    assert not dated.replace(control=[OFFAL | {"start": 2054, "stop": 2100}]).notes
    assert not dated.replace(**_stress(missed_year=2044)).notes
    for tables in ({"control": [OFFAL | {"start": 2055}]}, _stress(missed_year=2045)):
        (warning,) = dated.replace(**tables).notes
        assert "earlier year" in warning and "run.present" not in warning


def test_whether_there_is_a_season_is_known_under_a_trace(x64):
    plain = je.read_scenario("example:kazakhstan")
    seasonal, seen = plain.replace(sheep={"season": "published"}), []

    def look(scenario):
        same = scenario.replace(sheep={"carcass_factor": 2})
        new = scenario.replace(sheep={"season": scenario.sheep.season**2})
        seen.append([has_season(each) for each in (scenario, same, new)])

    for scenario in (plain, seasonal, seasonal.replace(sheep={"season": [2] * 12})):
        jax.eval_shape(functools.partial(look), scenario)  # A new function is traced again.
    assert seen == [[False, False, True], [True, True, True], [False, False, True]]
