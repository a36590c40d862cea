"""Every language has every message, with the same fields."""

import gettext
import re
import string
from pathlib import Path

import pytest
from matplotlib import font_manager
from rich.cells import cell_len

import jaxecho as je
from jaxecho.messages.catalogue import LANGUAGES, Language, speaking, templates_in
from jaxecho.report import figures
from jaxecho.report.sections import Table, wrapped
from tests.messages.test_catalogue import TEMPLATES, TOPICS
from tests.support import ROOT

TRANSLATIONS = sorted(LANGUAGES.keys() - {"en"})
SETTINGS = {"common.plural", "common.fonts", "common.decimal_mark", "common.thousands_mark"}


def fields(template):
    """Each field's name, with its format if that is of a number."""
    pieces = string.Formatter().parse(template)
    return {
        (name, spec if re.fullmatch(r",?\.\d+[efg%]|g|digits", spec) and spec != ",.0f" else "")
        for _, name, spec, _ in pieces
        if name
    }


def typed_words(template):
    """Flags, tables and keys, which must be typed as they are."""
    text = re.sub(r"\{[^{}]*\}", "", template)
    return set(
        re.findall(
            r"(?<![\w-])--[a-z][a-z-]*[a-z]|\[+[a-z_.]+\]+|[a-z]+(?:_[a-z]+)+", text, re.ASCII
        )
    )


def faults_in(tag, topics):
    for topic in topics:
        translated = {f"{topic}.{key}": text for key, text in templates_in(tag, topic).items()}
        english = {code: text for code, text in TEMPLATES.items() if code.startswith(f"{topic}.")}
        yield from (
            (code, "is in only one language") for code in translated.keys() ^ english.keys()
        )
        for code in translated.keys() & english.keys() - SETTINGS:
            if difference := fields(translated[code]) ^ fields(english[code]):
                yield code, difference
            if missing := typed_words(english[code]) - typed_words(translated[code]):
                yield code, missing


@pytest.mark.parametrize("tag", TRANSLATIONS)
def test_no_message_lacks_its_translation_a_field_or_a_word_to_type(tag):
    assert list(faults_in(tag, TOPICS)) == []


@pytest.mark.parametrize("tag", TRANSLATIONS)
def test_a_count_has_a_form_for_every_number(tag):
    rule = gettext.c2py(LANGUAGES[tag].template("common.plural"))
    templates = (text for topic in TOPICS for text in templates_in(tag, topic).values())
    specs = {
        spec for text in templates for _, name, spec, _ in string.Formatter().parse(text) if name
    }
    assert all(spec.count("|") >= max(map(rule, range(200))) for spec in specs if "|" in spec)


def test_a_spanish_report_has_decimal_commas_and_the_same_results(run):
    command = "summarise", "example:sheep", "--bootstrap", 20, "--out"
    english, spanish = run(*command, "en"), run(*command, "es", "--language", "es")
    assert "0.3609" in english.out
    assert "0,3609" in spanish.out
    assert "0.3609" not in spanish.out
    notice = LANGUAGES["es"].template("report.model_translated")
    assert notice in spanish.err
    assert notice in Path("es/report.html").read_text("utf-8")
    assert Path("es/tables/summary.csv").read_bytes() == Path("en/tables/summary.csv").read_bytes()
    assert je.load("es/results.json") | {"files": 0} == je.load("en/results.json") | {"files": 0}


def test_a_number_to_be_typed_keeps_its_point_in_a_spanish_error(run):
    scenario = (ROOT / "jaxecho/transmission/examples/kazakhstan.toml").read_text("utf-8")
    Path("bad.toml").write_text(re.sub(r"plateau = \S+", "plateau = 25", scenario))
    error = run("simulate", "bad.toml", "--language", "es", status=2).err
    assert "fertility.plateau debe" in error
    assert " 0.25 " in error


def test_chinese_fits_the_terminal_and_its_columns_line_up():
    text = "在400次模拟中，寄生虫于2031.5年前消除。" * 9
    lines = wrapped(text, 40)
    assert "".join(lines) == text
    assert 36 <= min(map(cell_len, lines[:-1])) <= max(map(cell_len, lines)) <= 41
    assert not any(line[0] in "，。" for line in lines)
    assert sum(line.count("2031.5") for line in lines) == 9
    rows = Table(("地区", "犬"), [("a", "12"), ("呼图壁", "3")], "lr").lines(40)
    assert set(map(cell_len, rows)) == {10}


def test_a_font_that_was_installed_after_matplotlib_is_found(monkeypatch):
    listed = font_manager.fontManager.ttflist
    serif = [font.fname for font in listed if font.name == "DejaVu Serif"]
    stale = [font for font in listed if font.fname not in serif]
    monkeypatch.setattr(font_manager.fontManager, "ttflist", stale)
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: serif)
    monkeypatch.setattr(figures, "_find_new_fonts", figures._find_new_fonts.__wrapped__)
    with speaking(Language("xx", lambda code: "No Such Font, DejaVu Serif")):
        assert figures.fallback_fonts() == ["DejaVu Serif"]
