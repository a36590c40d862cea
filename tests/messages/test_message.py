import copy
import json
import math
import pickle

import numpy as np
import pytest

import jaxecho as je
from jaxecho.errors import error_in, require_whole
from jaxecho.messages import Message, code_of, listed, speaking, translated, with_interval
from jaxecho.notes import SYNTHETIC, WEAK_FIT, marked, note_from_file
from jaxecho.storage.message_codes import json_with_codes, with_messages
from tests.messages.made_up import MADE_UP, bare_words


def made_up(text):
    with speaking(MADE_UP):
        return translated(text)


@pytest.mark.parametrize(("count", "text"), [(1, "1 year"), (0, "0 years"), (2500, "2,500 years")])
def test_a_count_chooses_its_form(count, text):
    assert Message("common.years", count=count) == text


@pytest.mark.parametrize(
    ("items", "text"),
    [
        ("", ""),
        ("a", "a"),
        ("ab", "a and b"),
        ("abc", "a, b and c"),
        ("abcde", "a, b, c and 2 more"),
    ],
)
def test_a_list_is_joined_and_cut_short(items, text):
    assert listed(list(items), 3) == text


def test_another_language_changes_words_and_marks_but_not_a_users_text():
    estimate = with_interval(je.Estimate(1234.5, lower=1230.0, upper=1240.0))
    message = Message("common.about", subject="farm 1.5", text=estimate)
    assert message == "farm 1.5: 1,234.5 (1,230.0 to 1,240.0)"
    assert made_up(message) == "⟦farm 1.5: ⟦⟦1'234·5⟧ (⟦⟦1'230·0⟧ ｔｏ ⟦1'240·0⟧⟧)⟧⟧"
    assert bare_words(made_up(message)) == {"farm", "1.5"}
    assert translated(message) is message


def test_braces_in_a_value_are_only_text():
    assert Message("common.did_you_mean", name="{name!r}") == "Did you mean '{name!r}'?"


def through_a_file(message):
    return with_messages(json.loads(json_with_codes({"notes": (message,)})))["notes"][0]


@pytest.mark.parametrize(
    "copied", [copy.deepcopy, lambda m: pickle.loads(pickle.dumps(m)), through_a_file]
)
def test_a_copy_can_still_be_translated(copied):
    parts = [Message("common.fractional_years", years=x) for x in (np.float32(0.5), math.inf)]
    message = listed([*parts, "goats"])
    assert (copied(message), code_of(copied(message))) == (message, "common.and")
    assert made_up(copied(message)) == made_up(message) != message


@pytest.mark.parametrize("code", ["common.gone", "gone.years", "common.years"])
def test_a_stored_message_that_the_catalogue_has_lost_keeps_its_english(code):
    assert made_up(Message.with_text("As it was.", code, {})) == "As it was."


def test_an_error_knows_its_key_inside_other_messages():
    with pytest.raises(je.InputError) as refusal:
        require_whole("seed", -1, 0, 9)
    error = error_in("a.toml", refusal.value)
    assert str(error) == "a.toml: seed must be from 0 to 9, not -1."
    assert (error.key, error.line) == ("seed", None)
    assert (je.InputError("A user's own.").key, je.InputError().line) == (None, None)


def test_a_typed_note_gets_the_mark_of_its_opening():
    notes = list(map(note_from_file, ["Synthetic prices.", "Weak fit: none.", "Real.", 3]))
    assert notes == ["Synthetic prices.", "Weak fit: none.", "Real.", "3"]
    assert (marked(notes, SYNTHETIC), marked(notes, WEAK_FIT)) == (notes[:1], notes[1:2])
