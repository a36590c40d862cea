"""Released names, signatures and flags. Run this file as a script to list today's."""

import inspect
import re
from pathlib import Path

import jaxecho as je
from jaxecho.cli.main import parser

ROOT = Path(__file__).parents[1]
MODEL = "name parameters derived replace log_prob sample prevalence mean variance member"
OWN_MODEL = "log_prob_of_hosts sample_hosts moments_of_hosts derived_quantities"
BUILT_BY_USERS = je.Survey, je.BranchingProcess, je.DogSheepChain, je.Estimate


def signature(function):
    found = inspect.signature(function)
    bare = [each.replace(annotation=each.empty) for each in found.parameters.values()]
    return str(found.replace(parameters=bare, return_annotation=found.empty))


def members(kind):
    own = [base for base in kind.__mro__ if base.__module__.startswith("jaxecho")]
    names = {name for base in own for name in (*vars(base), *inspect.get_annotations(base))}
    for name in f"{MODEL} {OWN_MODEL}".split() if kind is je.Model else sorted(names):
        if not name.startswith("_"):
            found = getattr(kind, name, None)
            yield f"{kind.__name__}.{name}{signature(found) if inspect.isfunction(found) else ''}"


def interface():
    kinds = set()
    for name in je.__all__:
        found = getattr(je, name)
        if inspect.isfunction(found):
            returned = inspect.signature(found).return_annotation
            kinds |= {returned} if inspect.isclass(returned) else set()
        kinds |= {found} if inspect.isclass(found) else set()
        yield name + (signature(found) if inspect.isfunction(found) else "")
    for kind in BUILT_BY_USERS:
        yield re.sub(r", _\w+=None", "", f"{kind.__name__}.__init__{signature(kind.__init__)}")
    for kind in sorted(kinds, key=lambda kind: kind.__name__):
        yield from members(kind)
    yield from (f"plot.{name}{signature(getattr(je.plot, name))}" for name in je.plot.__all__)
    yield from (
        f"effects.{name}{signature(getattr(je.effects, name))}" for name in je.effects.__all__
    )
    for command, own in parser()._subparsers._group_actions[0].choices.items():
        yield from (f"jaxecho {command} {flag}" for flag in own._option_string_actions)


def test_nothing_released_has_changed_and_nothing_new_is_unlisted():
    assert (
        list(interface()) == (ROOT / "tests/public_interface.txt").read_text("utf-8").splitlines()
    )


def test_the_manual_lists_every_name():
    page = (ROOT / "docs/interface.md").read_text("utf-8")
    assert [name for name in je.__all__ if f"`{name}`" not in page] == []


if __name__ == "__main__":
    print("\n".join(interface()))
