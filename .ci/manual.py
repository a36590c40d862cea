"""MkDocs hooks: the README as the first page, and a reference made from the docstrings."""

import inspect
import re
from pathlib import Path

from mkdocs.structure.files import File

import jaxecho as je

ROOT = Path(__file__).parents[1]
FROM_THE_ROOT = {
    "index.md": "README.md",
    "CHANGELOG.md": "CHANGELOG.md",
    "CONTRIBUTING.md": "CONTRIBUTING.md",
}
MEMBERS = {
    je.Model: "name parameters derived replace log_prob sample prevalence mean variance "
    "log_prob_of_hosts sample_hosts moments_of_hosts",
    je.Clumps: "log_prob moments sample",
    je.Decay: "remaining",
}


def _entry(thing: object) -> str:
    names = MEMBERS.get(thing, "").split()
    members = f"    options: {{members: {names}, inherited_members: true}}\n"
    return f"::: {inspect.unwrap(thing).__module__}.{thing.__name__}\n{members if names else ''}"


def _reference() -> str:
    """In the order of the table of topics in interface.md."""
    table = (ROOT / "docs/interface.md").read_text("utf-8").split("\n\n")[2]
    parts = ["# Functions and classes\n\nEach is in `jaxecho`, or in the module named above it.\n"]
    modules = []
    for topic, names in re.findall(r"^\| ([^|]+) \| (`.*) \|$", table, re.MULTILINE):
        things = {name: getattr(je, name) for name in re.findall(r"`(\w+)`", names)}
        modules += [(name, thing) for name, thing in things.items() if inspect.ismodule(thing)]
        parts += [f"## {topic.capitalize()}\n"]
        parts += [_entry(thing) for thing in things.values() if not inspect.ismodule(thing)]
    for name, module in modules:
        parts += [f"## jaxecho.{name}\n"]
        parts += [_entry(getattr(module, member)) for member in module.__all__]
    return "\n".join(parts)


def on_files(files, config):
    for page, name in FROM_THE_ROOT.items():
        text = (ROOT / name).read_text("utf-8").replace("](docs/", "](")
        files.append(File.generated(config, page, content=text))
    files.append(File.generated(config, "reference.md", content=_reference()))
    files.append(File.generated(config, "CITATION.cff", abs_src_path=str(ROOT / "CITATION.cff")))
    return files
