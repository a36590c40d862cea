"""All that is derived from the declarations of keys: errors, priors, the manual and the schemas."""

import ast
import json
import shutil
import tomllib

import jax
import jsonschema
import pytest

import jaxecho as je
from experiments import key_reference
from jaxecho.messages import Message, speaking, translated
from jaxecho.settings import Settings
from jaxecho.storage.documents import plain
from jaxecho.study.reading import read_study
from jaxecho.transmission.measures import registry
from jaxecho.transmission.measures.base import in_words
from jaxecho.transmission.scenario.writing import tables_of
from tests.messages.made_up import MADE_UP, bare_words
from tests.messages.test_catalogue import TEMPLATES, codes_meant_by, fields_of, nodes
from tests.storage.test_scenarios import Tables
from tests.support import ROOT

EXAMPLES = {
    "scenario": ROOT / "jaxecho/transmission/examples",
    "study": ROOT / "jaxecho/study/examples",
}
DOSING = {"kind": "dose-dogs", "every": 0.25, "coverage": 0.8}


def validator(kind):
    schema = json.loads((ROOT / f"docs/{kind}.schema.json").read_text("utf-8"))
    return jsonschema.Draft7Validator(schema)


def example(kind, name, **changes):
    tables = tomllib.loads((EXAMPLES[kind] / f"{name}.toml").read_text("utf-8"))
    for heading, change in changes.items():
        tables[heading] = tables.get(heading, {}) | change if isinstance(change, dict) else change
    return tables


def test_the_manual_and_the_schemas_are_not_stale():
    files = key_reference.fresh_files()
    stale = [path.name for path, text in files.items() if path.read_text("utf-8") != text]
    assert not stale, "Run experiments/key_reference.py."


@pytest.mark.parametrize("kind", EXAMPLES)
def test_the_bundled_examples_pass_their_schema(kind):
    checker = validator(kind)
    checker.check_schema(checker.schema)
    paths = sorted(EXAMPLES[kind].glob("*.toml"))
    assert len(paths) >= 3
    for path in paths:
        checker.validate(example(kind, path.stem))


def test_random_scenarios_pass_the_schema_as_they_are_written():
    checker = validator("scenario")
    accepted = 0
    for seed in range(20):
        try:
            scenario = je.read_scenario(Tables(seed).scenario())
        except je.InputError:
            continue
        checker.validate(plain(tables_of(scenario)))
        accepted += 1
    assert accepted >= 10


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({"dog": {}}, "dog"),
        ({"dogs": {"lifespan": 3}}, "dogs.lifespan"),
        ({"dogs": {"count": 0}}, "dogs.count"),
        ({"dogs": {"count": 2.5}}, "dogs.count"),
        ({"dogs": {"decay": 0}}, "dogs.decay"),
        ({"dogs": {"decay": "lognormal(2, 1)"}}, "dogs.decay"),
        ({"dogs": {"duration": 1}}, "dogs.duration"),
        ({"dogs": {"model": "GL"}}, "dogs.stages"),
        ({"sheep": {"season": [1, 2]}}, "sheep.season"),
        ({"fertility": {"plateau": 10}}, "fertility.plateau"),
        ({"run": {"step": 1}}, "run.step"),
        ({"control": [DOSING | {"coverage": 80}]}, "control[1].coverage"),
        ({"control": [DOSING | {"age": 1}]}, "control[1].age"),
        ({"control": [{"kind": "dose-dogs", "every": 1}]}, "control[1].coverage"),
        ({"control": [{"kind": "pray"}]}, "control[1].kind"),
        ({"people": {"population": 9, "delay": 5}}, "people.incidence"),
        ({"plan": {"by": 9, "lever": [DOSING | {"every": {"to": 1}}]}}, "plan.lever[1].every"),
    ],
)
def test_the_schema_and_the_reader_refuse_the_same_and_the_error_knows_its_key(changes, key):
    tables = example("scenario", "kazakhstan", **changes)
    assert not validator("scenario").is_valid(tables)
    with pytest.raises(je.InputError) as refusal:
        je.read_scenario(tables)
    assert refusal.value.key == key
    with speaking(MADE_UP):
        assert not bare_words(translated(refusal.value.args[0])) & {"is", "not", "be", "must"}


@pytest.mark.parametrize(
    ("changes", "is_valid"),
    [
        ({"dogs": {"decay": "lognormal(2, 1)"}, "priors": {"survey_sd": 0.3}}, True),
        ({"tests": {"dog": {"sensitivity": "beta(8, 2)"}}, "sheep": {"offtake": 0.3}}, True),
        ({"dogs": {"count": "lognormal(2, 1)"}}, False),
        ({"control": [DOSING | {"coverage": "beta(2, 2)"}]}, False),
        ({"analysis": {"acceptance": 0.1}}, False),
        ({"surveys": {"goats": "goats.csv"}}, False),
    ],
)
def test_a_study_may_have_a_prior_only_where_it_can_fit(changes, is_valid):
    tables = example("study", "hutubi", **changes)
    assert validator("study").is_valid(tables) == is_valid
    if is_valid:
        read_study(tables)
    else:
        with pytest.raises(je.InputError):
            read_study(tables)


def test_a_complaint_follows_the_whole_path_of_its_key():
    error = Settings({}, "dogs").error("count", Message("common.no_programme"))
    assert (str(error), error.key) == ("dogs.count no programme", "dogs.count")


def test_every_refusal_has_a_template_and_gives_its_fields():
    calls = [node for _, node in nodes() if isinstance(node, ast.Call)]
    refusals = [
        call
        for call in calls
        if getattr(call.func, "attr", "") == "refusal" and len(call.args) == 2
    ]
    assert len(refusals) > 50
    for call in refusals:
        fields = {"key", *(keyword.arg for keyword in call.keywords)}
        assert all(fields_of(TEMPLATES[code]) <= fields for code in codes_meant_by(call.args[1]))


def test_a_measure_is_described_by_the_catalogue_alone():
    control = [
        DOSING | {"every": "1 month", "stop": 11.99, "coverage": {"north": 0.5, "south": 0.9}}
    ]
    (measure,) = je.read_scenario("example:places").replace(control=control).control
    words = in_words(measure, 0.0)
    assert (
        words == "dose 70% of dogs every month in north and south "
        "(on average; coverage is 50% to 90%) for 12 years"
    )
    with speaking(MADE_UP):
        assert bare_words(translated(words)) == {"north", "south"}


def test_a_share_that_is_written_only_when_it_is_unusual_may_differ_by_place():
    vaccine = {"kind": "vaccinate-lambs", "age": 0.25, "coverage": 0.8, "doses": 2}
    control = [vaccine | {"follow_up": {"north": 1, "south": 0.5}}]
    scenario = je.read_scenario("example:places").replace(control=control)
    assert scenario.replace().control[0].follow_up.tolist() == [1, 0.5]


def test_a_users_share_has_a_default_prior_only_if_it_has_no_default(monkeypatch):
    class Visits(je.Measure):
        coverage: jax.Array = je.measure_key("share")
        uptake: jax.Array = je.measure_key("share", default=0.5)
        burial: jax.Array = je.measure_key("share")
        kind = "visits"

        def effects(self):
            return [je.effects.KeepOffal(self.coverage * self.uptake * self.burial)]

    monkeypatch.setitem(registry.KINDS, "visits", Visits)
    priors = read_study(example("study", "hutubi", history=[{"kind": "visits"}])).description.priors
    laws = {name: prior.law for name, prior in priors.items() if name.startswith("history.")}
    assert laws == {"history.1.coverage": "beta(2, 1.5)", "history.1.burial": "beta(1.5, 1.5)"}


NEW_KEY = '    spoilt: Array = declare("share", "of doses that spoil", default=0.25)\n'
TRY_THE_NEW_KEY = """
import pathlib
import jaxecho as je, key_reference
from jaxecho.study.reading import read_study
from jaxecho.transmission.scenario.keys import drawable_keys
from jaxecho.transmission.scenario.writing import tables_of

assert pathlib.Path(je.__file__).resolve().is_relative_to(pathlib.Path.cwd())
usual = je.read_scenario("example:kazakhstan_dosing")
(dosing,) = tables_of(usual)["control"]
assert usual.control[0].spoilt == 0.25 and "spoilt" not in dosing

changed = usual.replace(control=[dosing | {"spoilt": 0.5}])
assert changed.control[0].spoilt == tables_of(changed)["control"][0]["spoilt"] == 0.5
try:
    usual.replace(control=[dosing | {"spoilt": 50}])
except je.InputError as error:
    print(error)
assert "control.1.spoilt" in drawable_keys(usual)

schema = key_reference.schema_of("", key_reference.SCENARIO_KEYS)
key = schema["definitions"]["control"]["allOf"][0]["then"]["properties"]["spoilt"]
assert key["anyOf"][0] == {"type": "number", "minimum": 0, "maximum": 1}
row = "`spoilt` | of doses that spoil | 0 to 1 | 0.25 |"
assert row in key_reference.manual_tables()["measures"]

description = read_study("example:hutubi").description
assert "history.1.unreached" in description.priors and "history.1.spoilt" not in description.priors
assert description.scenario.history[0].spoilt == 0.25
"""


def test_a_new_key_is_one_line(tmp_path, launch):
    shutil.copytree(ROOT / "jaxecho", tmp_path / "jaxecho")
    shutil.copy(key_reference.__file__, tmp_path)
    path = tmp_path / "jaxecho/transmission/measures/dose_dogs.py"
    path.write_text(
        path.read_text("utf-8").replace("\n    kind =", f"{NEW_KEY}\n    kind ="), "utf-8"
    )
    printed, errors = launch("-c", TRY_THE_NEW_KEY, PYTHONPATH=str(tmp_path)).communicate()
    assert "Traceback" not in errors, errors
    assert printed.startswith("control[1].spoilt must be at least 0 and at most 1, not 50.")
