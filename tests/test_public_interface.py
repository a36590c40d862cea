"""Released names, signatures and flags. Run this file as a script to list today's."""

import ast
import inspect
import re
from pathlib import Path

import pytest

import jaxecho as je
from jaxecho.cli.main import parser

ROOT = Path(__file__).parents[1]
MODEL = "name parameters derived replace log_prob sample prevalence mean variance member"
OWN_MODEL = "log_prob_of_hosts sample_hosts moments_of_hosts derived_quantities"
PROMISED = {
    "Model": f"{MODEL} {OWN_MODEL}",
    "Clumps": "log_prob moments sample",
    "Decay": "remaining",
    "Unconstrained": "names values",
}
BUILT_BY_USERS = je.Survey, je.BranchingProcess, je.DogSheepChain, je.Estimate


def signature(function):
    signature = inspect.signature(function)
    bare = [each.replace(annotation=each.empty) for each in signature.parameters.values()]
    return str(signature.replace(parameters=bare, return_annotation=signature.empty))


def members(kind):
    own = [base for base in kind.__mro__ if base.__module__.startswith("jaxecho")]
    names = {name for base in own for name in (*vars(base), *inspect.get_annotations(base))}
    promised = PROMISED.get(kind.__name__)
    for name in promised.split() if promised else sorted(names):
        if not name.startswith("_"):
            member = getattr(kind, name, None)
            yield f"{kind.__name__}.{name}{signature(member) if inspect.isfunction(member) else ''}"


def interface():
    kinds = set()
    for name in je.__all__:
        exported = getattr(je, name)
        if inspect.isfunction(exported):
            returned = inspect.signature(exported).return_annotation
            kinds |= {returned} if inspect.isclass(returned) else set()
        kinds |= {exported} if inspect.isclass(exported) else set()
        yield name + (signature(exported) if inspect.isfunction(exported) else "")
    for kind in BUILT_BY_USERS:
        yield re.sub(r", _\w+=None", "", f"{kind.__name__}.__init__{signature(kind.__init__)}")
    for kind in sorted(kinds, key=lambda kind: kind.__name__):
        yield from members(kind)
    for space in ("plot", "effects", "quadrature"):
        module = getattr(je, space)
        yield from (f"{space}.{name}{signature(getattr(module, name))}" for name in module.__all__)
    for command, own in parser()._subparsers._group_actions[0].choices.items():
        yield from (f"jaxecho {command} {flag}" for flag in own._option_string_actions)


def arguments(line):
    """Each argument's kind and default, in order, from a line of the list."""
    written = re.sub(r"<[^<>]*>", "0", line[line.index("(") :])
    given = ast.parse(f"def f{written}: pass").body[0].args
    by_place = [*given.posonlyargs, *given.args]
    defaults = [None] * (len(by_place) - len(given.defaults)) + given.defaults
    places = zip(by_place, defaults, strict=True)
    every = {own.arg: (n, default) for n, (own, default) in enumerate(places)}
    every |= {a.arg: ("named", d) for a, d in zip(given.kwonlyargs, given.kw_defaults, strict=True)}
    every |= {own.arg: ("many", ast.Constant(0)) for own in (given.vararg, given.kwarg) if own}
    return {
        name: (kind, default and ast.unparse(default)) for name, (kind, default) in every.items()
    }


def still_serves(released, today):
    """Whether every call that suited `released` means the same to `today`."""
    if "(" not in released or "(" not in today:
        return released == today
    before, now = arguments(released), arguments(today)
    is_optional = all(
        default is not None for name, (_, default) in now.items() if name not in before
    )
    return is_optional and before.items() <= now.items()


@pytest.mark.parametrize(
    ("today", "serves"),
    [
        ("f(a, b=1, *, c=2, d=3)", True),
        ("f(a, b=1, e=0, *, d=3, c=2)", True),
        ("f(a, e=0, b=1, *, c=2)", False),
        ("f(a, b=1)", False),
        ("f(a, b=2, *, c=2)", False),
        ("f(a, b=1, *, c=2, d)", False),
    ],
)
def test_a_signature_may_only_gain_optional_arguments(today, serves):
    assert still_serves("f(a, b=1, *, c=2)", today) == serves


@pytest.mark.parametrize("file", ["public_interface.txt", "public_interface_0.1.0.txt"])
def test_all_that_was_listed_still_serves(file):
    today = {line.partition("(")[0]: line for line in interface()}
    text = (ROOT / "tests" / file).read_text("utf-8")
    # The default of None is the end of the burn-in, which in 0.1.0 was always time 0.
    listed = text.replace(
        "snapshot(scenario, *, time=0.0", "snapshot(scenario, *, time=None"
    ).splitlines()
    assert [
        own for own in listed if not still_serves(own, today.get(own.partition("(")[0], ""))
    ] == []


def test_nothing_new_is_unlisted():
    listed = (ROOT / "tests/public_interface.txt").read_text("utf-8").splitlines()
    assert {line.partition("(")[0] for line in interface()} <= {
        own.partition("(")[0] for own in listed
    }


def test_every_public_function_describes_its_arguments_and_its_result():
    modules = je, je.plot, je.quadrature
    functions = [getattr(module, name) for module in modules for name in module.__all__]
    lacking = []
    for function in filter(inspect.isfunction, functions):
        text, signature = inspect.getdoc(function), inspect.signature(function)
        wanted = [f"{name}:" for name in signature.parameters]
        wanted += [] if signature.return_annotation is None else ["Returns:"]
        lacking += [(function.__name__, word) for word in wanted if word not in text]
    assert lacking == []


def test_the_manual_lists_every_name():
    page = (ROOT / "docs/interface.md").read_text("utf-8")
    assert [name for name in je.__all__ if f"`{name}`" not in page] == []


if __name__ == "__main__":
    print("\n".join(interface()))
