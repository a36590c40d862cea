"""The source and the English catalogue, checked against each other without running either."""

import ast
import functools
import re
import string

from jaxecho.messages.catalogue import templates_in
from tests.support import ROOT

TOPICS = sorted(path.stem for path in (ROOT / "jaxecho/messages/en").glob("*.toml"))
TEMPLATES = {
    f"{topic}.{key}": template
    for topic in TOPICS
    for key, template in templates_in("en", topic).items()
}


@functools.cache
def nodes():
    paths = sorted((ROOT / "jaxecho").rglob("*.py"))
    return [(path.name, node) for path in paths for node in ast.walk(ast.parse(path.read_bytes()))]


def codes_meant_by(node):
    """For a literal, a choice of literals, or an f-string such as f"fit.status_{status}"."""
    if isinstance(node, ast.IfExp):
        return codes_meant_by(node.body) + codes_meant_by(node.orelse)
    if isinstance(node, ast.Constant) and isinstance(node.value, str):
        return [node.value]
    if not isinstance(node, ast.JoinedStr):
        return []
    pieces = (re.escape(v.value) if isinstance(v, ast.Constant) else r".+" for v in node.values)
    pattern = "".join(pieces)
    if not re.search(r"[a-z_]{4}", pattern):
        return []
    return [code for code in TEMPLATES if re.fullmatch(pattern, code)]


def fields_of(template):
    return {name for _, name, _, _ in string.Formatter().parse(template) if name is not None}


def test_every_message_has_a_template_and_gives_its_fields():
    faults = []
    for file, node in nodes():
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "Message":
            given = {keyword.arg for keyword in node.keywords}
            is_checkable = None not in given and "{" not in ast.unparse(node.args[0])
            for code in codes_meant_by(node.args[0]):
                if code not in TEMPLATES or (is_checkable and fields_of(TEMPLATES[code]) - given):
                    faults.append((file, node.lineno, code))
    assert faults == []


def test_every_heading_of_a_column_has_a_template():
    calls = (node for _, node in nodes() if isinstance(node, ast.Call))
    arguments = (call.args[0] for call in calls if ast.unparse(call.func) == "headings")
    texts = (
        getattr(part, "value", None)
        for node in arguments
        for part in getattr(node, "values", [node])
    )
    names = {name for text in texts if isinstance(text, str) for name in text.split()}
    assert len(names) > 50
    assert {name for name in names if f"column.{name}" not in TEMPLATES} == set()


def test_every_template_is_used():
    used = {code for _, node in nodes() for code in codes_meant_by(node)}
    used |= {code for start in codes_in_pages() for code in TEMPLATES if start.fullmatch(code)}
    assert sorted(TEMPLATES.keys() - used) == []


def codes_in_pages():
    """As patterns, since a template of the page may add an ending to a code."""
    pages = "".join(p.read_text("utf-8") for p in (ROOT / "jaxecho/app/templates").iterdir())
    calls = re.findall(r'\bt\("([\w.]+)"( ~)?', pages)
    return {re.compile(re.escape(code) + ".+" * bool(ending)) for code, ending in calls}


def test_every_message_of_the_page_has_a_template():
    assert len(codes_in_pages()) > 50
    assert [p for p in codes_in_pages() if not any(map(p.fullmatch, TEMPLATES))] == []
