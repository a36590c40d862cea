"""In a made-up language, a report shows no bare English."""

import html
import re

import pytest

import jaxecho as je
from jaxecho.messages import speaking
from jaxecho.report.page import REFERENCES
from tests.messages.made_up import MADE_UP, bare_words
from tests.report.samples import (
    CASES,
    STORED,
    fit_on_a_boundary,
    html_and_labels,
    made,
    terminal_text,
)
from tests.support import flat

NAMES = """
AIC BIC P/1 MP/1 permanent reversible beta lognormal 0.5 0.7 1.2 1.5
rate loss rate_mean rate_scale rate_shape rate_variance clump_mean clump_variance flock_sd
prevalence mean_count dog_prevalence infection_pressure survey_sd history.1.coverage
example sheep age cysts dogs sex female male flock Survey
"""
"""Of models, parameters and priors, and of the samples' files, columns and levels."""


def stored_sentences():
    """These files were saved without their messages' codes, so their sentences stay as saved."""
    texts = (path.read_text("utf-8") for path in STORED.glob("*.json"))
    strings = {string for text in texts for string in re.findall(r'"([^"]*)"', text)}
    return sorted((s for s in strings if len(s.split()) > 1), key=len, reverse=True)


def bare_english(results, quoted=(), language=MADE_UP):
    """The words of their report, figures and text that come from no catalogue."""
    with speaking(language):
        page, labels = html_and_labels(results)
        text = terminal_text(results)
    assert f'<html lang="{language.tag}">' in page
    attributes = re.findall(r'(?:alt|data-label)="([^"]*)"', page)
    shown = html.unescape(" ".join([re.sub(r"<[^>]*>", " ", page), *attributes]))
    shown = flat(" ".join([shown, text, *labels]))
    for quotation in (*REFERENCES.values(), *quoted):
        shown = shown.replace(flat(quotation), "")
    return {word for word in bare_words(shown) if not re.fullmatch(r"F\d+", word)} - set(
        NAMES.split()
    )


@pytest.mark.parametrize("sample", CASES)
def test_a_report_has_only_names_outside_the_catalogue(sample):
    assert bare_english(made(sample)[0], stored_sentences()) == set()


def test_a_sentence_that_is_no_message_is_noticed():
    survey = je.Survey(age=[1.0], count=[0])
    survey._origin = type(survey._origin)(notes=("Bare words.",))
    assert bare_english([survey]) == {"Bare", "words"}


@pytest.mark.slow
def test_a_saved_verdict_can_still_be_translated(tmp_path):
    je.save(made(fit_on_a_boundary)[0][-1], tmp_path / "fit.json")
    assert bare_english([je.load(tmp_path / "fit.json")]) == set()
