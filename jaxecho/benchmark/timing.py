"""Run each workload on the CPU and on every card, and keep what placement should know."""

import dataclasses
import math
import platform
from collections.abc import Iterator, Mapping, Sequence
from importlib.metadata import version
from time import perf_counter
from typing import NamedTuple

import numpy as np

from jaxecho.benchmark.workloads import WORKLOADS, Run, Workload
from jaxecho.errors import InputError, require_choice
from jaxecho.messages import Message
from jaxecho.numerics.precision import in_float64
from jaxecho.replicates import hardware, verdicts
from jaxecho.replicates.progress import say
from jaxecho.summary import Summarised

_MOST_REPEATS, _SECONDS_OF_REPEATS = 5, 1.0
_SIZED_BY_THEIR_PROBLEM = "posterior", "planning"


class Timing(NamedTuple):
    compiling: float = math.nan
    """The seconds by which the first run was longer than `running`."""
    running: float = math.nan
    """The seconds of the quickest later run."""


@dataclasses.dataclass(frozen=True)
class Check:
    """One program in its wide form on one device, or on all cards, beside the CPU's narrow form."""

    program: str
    rows: int
    device: str
    reference: Timing
    timing: Timing
    difference: float
    tolerance: float
    unit: str
    error: str | None = None

    @property
    def agrees(self) -> bool:
        return self.difference <= self.tolerance

    @property
    def speed_up(self) -> float:
        return self.reference.running / self.timing.running


@dataclasses.dataclass(frozen=True, repr=False)
class Benchmark(Summarised):
    system: Mapping[str, str]
    cores: int
    cards: Sequence[str]
    checks: Sequence[Check]
    kept_on_cpu: verdicts.Verdicts | None
    """What was stored for placement, if anything was."""

    @property
    def agrees(self) -> bool:
        return all(check.agrees for check in self.checks)


def _timed(run: Run) -> tuple[np.ndarray, Timing]:
    seconds: list[float] = []
    while len(seconds) <= _MOST_REPEATS and sum(seconds[1:]) < _SECONDS_OF_REPEATS:
        start = perf_counter()
        answer = run()
        seconds.append(perf_counter() - start)
    running = min(seconds[1:])
    return answer, Timing(max(seconds[0] - running, 0.0), running)


def _cards() -> tuple[hardware.Device, ...]:
    if hardware.host_devices()[0] in hardware.cards():
        raise InputError(Message("benchmark.needs_cpu"))
    return hardware.cards()[: hardware.OPTIONS.get().devices]


def _targets(cards: tuple[hardware.Device, ...]) -> dict[str, tuple[hardware.Device, ...]]:
    """Each card, and last what placement would use: all of the cards, or the CPU in their stead."""
    targets: dict[str, tuple[hardware.Device, ...]]
    targets = {f"gpu:{number}": (card,) for number, card in enumerate(cards)}
    if len(cards) > 1:
        targets[f"gpu:0-{len(cards) - 1}"] = cards
    return targets or {"cpu": ()}


def _checks(
    name: str, workload: Workload, cards: tuple[hardware.Device, ...], progress: bool
) -> Iterator[Check]:
    unit, tolerance, distance = workload.criterion
    say(Message("benchmark.running_narrow", program=name), progress)
    with hardware.changed_options(wide=False):
        run = workload.prepare(workload.rows)
        expected, reference = _timed(run)
    for label, devices in _targets(cards).items():
        say(Message("benchmark.running_wide", program=name, device=label), progress)
        timing, difference, error = Timing(), math.inf, None
        try:
            with hardware.changed_options(wide=True, wide_on=devices):
                answer, timing = _timed(run)
            difference = distance(expected, answer)
        except Exception as failure:  # a driver can fail in any way, and the table must show it
            error = f"{type(failure).__name__}: {failure}".splitlines()[0]
        yield Check(
            name, workload.rows, label, reference, timing, difference, tolerance, unit, error
        )


def _most_on_cpu(workload: Workload, checks: Sequence[Check]) -> float:
    """A card that is slower here may still win with more replicates. A wrong one never does."""
    if not all(check.agrees for check in checks):
        return math.inf
    if checks[-1].speed_up >= workload.least_speed_up:
        return 0
    return math.inf if workload.work in _SIZED_BY_THEIR_PROBLEM else workload.rows


@in_float64
def benchmark(programs: Sequence[str] = (), *, progress: bool = False) -> Benchmark:
    """Check and time the named programs, or all of them."""
    for name in programs:
        require_choice("--only", name, tuple(WORKLOADS))
    cards = _cards()
    checks: list[Check] = []
    kept: dict[str, float] = {}
    with hardware.on_host():
        for name, workload in WORKLOADS.items():
            if name in programs or not programs:
                of_program = list(_checks(name, workload, cards, progress))
                checks += of_program
                if workload.work:
                    kept[workload.work] = _most_on_cpu(workload, of_program)
    speaks_for_all = bool(kept and cards) and len(cards) >= len(hardware.cards())
    is_stored = speaks_for_all and verdicts.store(hardware.machine(), kept)
    system = {name: version(name) for name in ("jaxecho", "jax", "jaxlib")}
    system |= {"python": platform.python_version(), "system": platform.platform()}
    if cards:
        system["backend"] = " ".join(cards[0].client.platform_version.split())
    kinds = [card.device_kind for card in cards]
    return Benchmark(system, hardware.threads(), kinds, checks, kept if is_stored else None)
