"""Forms show a study's values, and write back only what the user changed."""

import copy
import json
import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxecho as je
from jaxecho.app.fields import Field, Form, label_of, number_text, parse_number
from jaxecho.app.measures import history_row, lever_row
from jaxecho.messages import Message, speaking
from jaxecho.messages.catalogue import LANGUAGES
from jaxecho.study.reading import EXAMPLES
from jaxecho.transmission.declarations import Key, keys_of
from jaxecho.transmission.measures.registry import BUILT_IN
from jaxecho.transmission.scenario.people import PEOPLE_KEYS

RIO_NEGRO = tomllib.loads((EXAMPLES / "rio_negro.toml").read_text("utf-8"))
DOSING = "history.0.{}.dose-dogs".format


def fields_of(tables):
    rows = [history_row(table, n) for n, table in enumerate(tables["history"])]
    rows += [lever_row(table, n, {}) for n, table in enumerate(tables["plan"]["lever"])]
    return [field for row in rows for field in (*row.main, *row.further)]


def submitted(typed, shown=RIO_NEGRO, saved=RIO_NEGRO):
    """The tables `saved`, after a form that showed `shown` is posted with these changes."""
    seen = Form(fields_of(shown), shown, {}).saved
    posted = {name: entry[0] for name, entry in seen.items()}
    posted |= {f"{name}.unit": entry[1] for name, entry in seen.items() if len(entry) > 1}
    tables = copy.deepcopy(saved)
    Form(fields_of(tables), tables, posted | typed | {"seen": json.dumps(seen)}).apply()
    return tables


@given(st.integers(0, 10**9), st.integers(0, 6), st.sampled_from(sorted(LANGUAGES)))
def test_a_number_that_is_shown_is_read_back(digits, places, tag):
    with speaking(LANGUAGES[tag]):
        assert parse_number(number_text(digits / 10**places), "") == pytest.approx(
            digits / 10**places
        )


@pytest.mark.parametrize(
    ("text", "number"), [("0,4", 0.4), ("0.125", 0.125), ("1 500", 1500), ("1.500.000", 1.5e6)]
)
def test_either_decimal_mark_is_read(text, number):
    assert parse_number(text, "") == number


@pytest.mark.parametrize("text", ["1.500", "20,000", "1,500.25", "nan", "1e9", "two", "1 5"])
def test_a_number_in_doubt_is_refused(text):
    with pytest.raises(je.InputError, match="Price"):
        parse_number(text, "Price")


def test_a_whole_number_can_only_have_thousands():
    assert parse_number("8.500", "", is_whole=True) == 8500


def test_a_form_that_was_not_touched_changes_nothing():
    assert submitted({}) == RIO_NEGRO


def test_percentages_times_and_ranges_become_keys_of_the_study():
    typed = {DOSING("coverage"): "50-80", DOSING("every"): "6"}
    typed |= {DOSING("every") + ".unit": "weeks", DOSING("efficacy"): "97,5%", DOSING("start"): ""}
    tables = submitted(typed | {"plan.lever.0.every.dose-dogs": "1; 1.5,3"})
    dosing = {"kind": "dose-dogs", "every": "6 weeks", "coverage": "uniform(0.5, 0.8)"}
    assert tables["history"][0] == dosing | {"efficacy": 0.975}
    assert tables["plan"]["lever"][0]["every"] == ["1 months", "1.5 months", "3 months"]
    shown = Form(fields_of(tables), tables, {}).saved
    assert (shown[DOSING("coverage")], shown[DOSING("every")]) == (["50-80"], ["6", "weeks"])


def test_a_range_for_people_has_two_ends():
    delay = Field(("people", "delay"), PEOPLE_KEYS["delay"], "")
    assert delay.value(["5-15", "years"]) == {"from": 5, "to": 15}
    assert delay.entry({"people": {"delay": {"from": 5, "to": 15}}}) == ["5-15", "years"]


def test_a_share_is_checked_as_a_percentage():
    with pytest.raises(je.InputError, match="Dogs dosed in a round” must be from 0 to 100"):
        submitted({DOSING("coverage"): "120"})


def test_changes_from_two_tabs_are_merged_unless_they_clash():
    first = submitted({DOSING("start"): "1981"})
    both = submitted({DOSING("coverage"): "70"}, saved=first)["history"][0]
    assert (both["start"], both["coverage"]) == (1981, 0.7)
    shorter = RIO_NEGRO | {"history": RIO_NEGRO["history"][:1]}
    for saved in (first, shorter):
        with pytest.raises(je.InputError, match="another tab"):
            submitted({DOSING("start"): "1979"}, saved=saved)


def test_what_was_typed_for_a_row_that_has_gone_is_not_shown_in_another():
    two = RIO_NEGRO | {"history": [RIO_NEGRO["history"][0]] * 2}
    seen = json.dumps(Form(fields_of(two), two, {}).saved)
    one = RIO_NEGRO | {"history": two["history"][1:]}
    assert Form(fields_of(one), one, {"seen": seen, DOSING("coverage"): "11"}).edits == {}


def test_a_new_key_gets_a_field_before_it_has_a_label():
    assert label_of("dose-dogs", "taste", Key("share", "of baits")) == "taste: of baits"
    for measure in BUILT_IN:
        row = history_row({"kind": measure.kind}, 0)
        fields = {field.path[-1]: field for field in (*row.main, *row.further)}
        assert fields.keys() == {*keys_of(measure), "start", "stop"}
        assert all(isinstance(fields[field.path[-1]].label, Message) for field in row.main)
