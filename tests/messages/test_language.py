"""In a made-up language, a report shows no bare English."""

import html
import re

from jaxecho.messages import speaking
from jaxecho.report.page import REFERENCES
from tests.messages.made_up import MADE_UP, bare_words
from tests.report.samples import html_and_labels, terminal_text


def bare_english(results, names=""):
    """The words of their report, figures and text that come from neither catalogue nor `names`."""
    with speaking(MADE_UP):
        page, labels = html_and_labels(results)
        text = terminal_text(results)
    assert '<html lang="x-made-up">' in page
    attributes = re.findall(r'(?:alt|data-label)="([^"]*)"', page)
    shown = html.unescape(" ".join([re.sub(r"<[^>]*>", " ", page), *attributes]))
    for citation in REFERENCES.values():
        shown = shown.replace(citation, "")
    return bare_words(" ".join([shown, text, *labels])) - bare_words(names)
