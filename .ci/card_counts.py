"""Count what each main program would launch on an A100, and compare with the stored counts.

Run it through `.ci/card`. An analysis is run in its wide form on the CPU, and each program that it
calls there is compiled for the card, with the same arguments.
"""

import argparse
import contextlib
import functools
import json
import re
import sys
import time
from collections.abc import Callable, Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import jax
import numpy as np
from launches import Launches, compiled_for_a_card, count, total

import jaxecho as je
from experiments.manual_tables import write_table
from jaxecho.benchmark.workloads import WORKLOADS, long_programme, mean_prevalence
from jaxecho.numerics.compiling import Program
from jaxecho.replicates import hardware

ROOT = Path(__file__).parents[1]
STORED, MANUAL = ROOT / ".ci/card_counts.json", ROOT / "docs/hardware.md"
HEADER = "program", "what is counted", "kernels", "waits", "kernels a step", "waits a step"
_RUNS = 400
_REPEATS_BEFORE_STOPPING = 8
_NOT_RUN = {"likelihood_gradient_at_once", "leap_all", "series"}
"""These are dear on the CPU, and their results decide no later call, so zeros stand in for them."""
_compiled_for_the_cpu = Program._compiled

Counts = dict[str, Launches]
"""By the name of the compiled program."""


class _SeenEnough(BaseException):
    """No handler of the library's errors may catch it."""


def _launches(function: Callable[..., Any], *arguments: Any) -> Launches:
    return count(compiled_for_a_card(function, *arguments).as_text())


@contextlib.contextmanager
def _intercepting(work: str, instead: Callable[..., Any]) -> Iterator[None]:
    """Make only `work` wide, and give `instead` each call that would then go to a card."""

    def compiled(program: Program, leaves: list[Any], structure: Any) -> Callable[..., Any]:
        if hardware.is_wide():
            return functools.partial(instead, program, structure)
        return _compiled_for_the_cpu(program, leaves, structure)

    def devices_for(kind: str, rows: int | None) -> tuple[Any, ...]:
        return hardware.host_devices() if kind == work else ()

    with (
        mock.patch.object(Program, "_compiled", compiled),
        mock.patch.object(hardware, "_devices_for", devices_for),
    ):
        yield


def _called_by(run: Callable[[], object], work: str, every_call: bool = False) -> Counts:
    """One call of each program, stopping once they only repeat; or else every call."""
    counts: Counts = {}
    seen: dict[object, Any] = {}
    repeats = 0

    def call(program: Program, structure: Any, *leaves: Any) -> Any:
        nonlocal repeats
        name = program.function.__name__.strip("_")
        key = program, structure, tuple(map(jax.typeof, leaves))
        repeats = repeats + 1 if key in seen else 0
        if key not in seen:
            seen[key] = compiled_for_a_card(_of_leaves(program.function, structure), *leaves)
        if every_call or not repeats:
            counts[name] = total([counts.get(name, Launches()), count(seen[key].as_text())])
        elif repeats >= _REPEATS_BEFORE_STOPPING:
            raise _SeenEnough
        if name in _NOT_RUN:
            return jax.tree.map(lambda x: np.zeros(x.shape, x.dtype), seen[key].out_info)
        return _compiled_for_the_cpu(program, list(leaves), structure)(*leaves)

    with _intercepting(work, call), contextlib.suppress(_SeenEnough):
        run()
    if not counts:
        raise SystemExit(f"No program of {work} took its wide form.")
    return counts


def _of_leaves(function: Callable[..., Any], structure: Any) -> Callable[..., Any]:
    return lambda *leaves: function(*jax.tree.unflatten(structure, leaves))


def _workload(name: str) -> Counts:
    workload = WORKLOADS[name]
    # A pure function's workload borrows the simulation's block.
    return _called_by(workload.prepare(workload.rows), workload.work or "simulation")


@functools.cache
def _dosing() -> je.Scenario:
    return je.read_scenario("example:kazakhstan_dosing")


def _simulation(_: str) -> Counts:
    return _called_by(lambda: je.simulate(_dosing(), replicates=_RUNS), "simulation", True)


def _rollout(_: str) -> Counts:
    runs = jax.vmap(functools.partial(je.rollout, _dosing()))
    return {"rollout": _launches(runs, np.zeros((_RUNS, 2), np.uint32))}


def _gradient(_: str) -> Counts:
    return {"gradient": _launches(jax.grad(mean_prevalence), long_programme())}


class Case(NamedTuple):
    description: str
    measure: Callable[[str], Counts] = _workload
    has_steps: bool = False


CASES = {
    "likelihood": Case("MP/ztnb on `example:sheep` with its gradient, under `vmap`"),
    "refits": Case("one call of each program of that fit's bootstrap"),
    "simulation": Case(
        f"`simulate`, {_RUNS} runs of `example:kazakhstan_dosing`", _simulation, True
    ),
    "rollout": Case(f"`rollout` of the same, under `vmap` over {_RUNS} keys", _rollout, True),
    "gradient": Case("the gradient of `time_course` through 37 years", _gradient),
    "posterior": Case("one leap of 512 chains for `example:hutubi`, and its acceptance"),
    "planning": Case("one call of each program with which a plan's search begins"),
    "extinction": Case("one batch of runs of `example:toxoplasma`"),
}


def measured(name: str) -> dict[str, Any]:
    programs = CASES[name].measure(name)
    row: dict[str, Any] = total(list(programs.values()))._asdict()
    if CASES[name].has_steps:
        run = _dosing().run
        row["steps"] = round((run.burn_in + run.years) / run.step)
        if row["kernels"] < row["steps"]:
            raise SystemExit(f"The loop over time of {name} has no known length to count.")
    return row | {"programs": {label: list(counts) for label, counts in programs.items()}}


def rises(stored: dict[str, Any], today: dict[str, Any]) -> list[str]:
    """A program with no stored counts has risen from nothing."""
    return [
        f"{name}: {kind} rose from {before:,} to {row[kind]:,}"
        for name, row in today.items()
        for kind in Launches._fields
        if row[kind] > (before := stored.get(name, {}).get(kind, 0))
    ]


def cells(name: str, row: dict[str, Any]) -> list[str]:
    kernels, waits, steps = row["kernels"], row["waits"], row.get("steps")
    by_step = [f"{kernels / steps:.1f}", f"{waits / steps:.2g}"] if steps else ["", ""]
    return [name, CASES[name].description, f"{kernels:,}", f"{waits:,}", *by_step]


def _write(counts: dict[str, Any]) -> None:
    in_order = {name: counts[name] for name in CASES if name in counts}
    text = json.dumps({"jaxlib": version("jaxlib"), "counts": in_order}, indent=1)
    STORED.write_text(re.sub(r"\[\s+(\d+),\s+(\d+)\s+\]", r"[\1, \2]", text) + "\n", "utf-8")
    write_table(MANUAL, "card", HEADER, [cells(*item) for item in in_order.items()])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("programs", nargs="*", help=f"any of {', '.join(CASES)}; by default all")
    parser.add_argument("--write", action="store_true", help="store the counts")
    parsed = parser.parse_args()
    if unknown := set(parsed.programs) - set(CASES):
        parser.error(f"there is no program {', '.join(unknown)}")
    stored = json.loads(STORED.read_text("utf-8"))
    today = {}
    # One thread, so that no batch depends on this machine's cores.
    with jax.enable_x64(True), je.running(devices=1):
        for name in parsed.programs or CASES:
            start = time.process_time()
            today[name] = measured(name)
            print(f"{name}: {today[name]} in {time.process_time() - start:.0f} s", flush=True)
    if parsed.write:
        _write(stored["counts"] | today)
    elif stored["jaxlib"] != version("jaxlib"):
        print(f"All compiled, but NOT COMPARED: the stored counts are jaxlib {stored['jaxlib']}'s.")
    elif risen := rises(stored["counts"], today):
        print(*risen, "If that is meant, run: bash .ci/card --write", sep="\n", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
