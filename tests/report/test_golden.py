"""What users are shown of each kind of result. Run this file as a module to accept a change."""

import json
from pathlib import Path

import pytest

from tests.report.samples import CASES, SAMPLES, html_and_labels, made, terminal_text

GOLDEN = Path(__file__).with_name("golden")


def outputs(sample):
    results, document = made(sample)
    page, labels = html_and_labels(results)
    texts = {"txt": terminal_text(results), "html": page + "".join(f"\n{line}" for line in labels)}
    return texts, {key: value for key, value in document.items() if key != "versions"}


def leaves(value, path=""):
    if not isinstance(value, dict | list) or not value:
        return [(path, value)]
    entries = value.items() if isinstance(value, dict) else enumerate(value)
    return [leaf for key, entry in entries for leaf in leaves(entry, f"{path}/{key}")]


@pytest.mark.parametrize("sample", CASES)
def test_text_html_and_json_are_as_they_were(sample):
    texts, document = outputs(sample)
    stem = GOLDEN / sample.__name__
    for extension, text in texts.items():
        assert text == stem.with_suffix(f".{extension}").read_text("utf-8")
    expected = json.loads(stem.with_suffix(".json").read_text("utf-8"))
    assert leaves(document) == [
        (path, pytest.approx(value, rel=1e-4, abs=1e-7) if isinstance(value, float) else value)
        for path, value in leaves(expected)
    ]


if __name__ == "__main__":
    for sample in SAMPLES:
        texts, document = outputs(sample)
        rounded = json.loads(json.dumps(document), parse_float=lambda x: float(f"{float(x):.6g}"))
        for extension, text in (texts | {"json": json.dumps(rounded) + "\n"}).items():
            (GOLDEN / f"{sample.__name__}.{extension}").write_text(text, "utf-8")
