"""Each main program on each device, beside the CPU."""

import dataclasses
import itertools
import math
from collections.abc import Iterator

from jaxecho.benchmark.timing import Benchmark, Check, Timing
from jaxecho.messages import Message, listed, numeral
from jaxecho.report.sections import Section, Table, headings
from jaxecho.report.view import JsonDraft, View
from jaxecho.storage.documents import fields


def _number(value: float, form: str) -> str:
    return numeral(value, form) if math.isfinite(value) else "-"


def _seconds(timing: Timing) -> tuple[str, str]:
    return _number(timing.compiling, ".1f"), _number(timing.running, ".3f")


def _device(check: Check) -> str:
    return Message("benchmark.wide_on_cpu") if check.device == "cpu" else check.device


def _verdict(check: Check) -> str:
    if check.error:
        return Message("benchmark.failed")
    return Message("benchmark.agrees" if check.agrees else "benchmark.disagrees")


def _as_json(check: Check) -> dict[str, object]:
    timings = {"reference": check.reference._asdict(), "timing": check.timing._asdict()}
    return dataclasses.asdict(check) | timings | fields(check, "speed_up agrees")


class BenchmarkView(View[Benchmark]):
    def sections(self) -> list[Section]:
        result = self.result
        versions = ", ".join(f"{name} {value}" for name, value in result.system.items())
        if result.cards:
            devices = Message("benchmark.cards", cores=result.cores, cards=listed(result.cards))
        else:
            devices = Message("benchmark.no_cards", cores=result.cores)
        return [
            Section(Message("benchmark.machine"), [versions, devices]),
            Section(Message("benchmark.times"), [self._times(), Message("benchmark.times_key")]),
            Section(Message("benchmark.answers"), [self._differences(), *self._conclusions()]),
        ]

    def _times(self) -> Table:
        rows: list[tuple[str, ...]] = []
        for program, group in itertools.groupby(self.result.checks, lambda check: check.program):
            checks = list(group)
            narrow = Message("benchmark.narrow_on_cpu"), *_seconds(checks[0].reference)
            rows.append((program, *narrow, ""))
            rows += [
                ("", _device(c), *_seconds(c.timing), _number(c.speed_up, ".2f")) for c in checks
            ]
        return Table(headings("program device compiling running speed_up"), rows, "llrrr")

    def _differences(self) -> Table:
        rows = [
            (
                check.program,
                _device(check),
                _number(check.difference, ".2g"),
                _number(check.tolerance, "g"),
                Message(f"benchmark.unit_{check.unit}"),
                _verdict(check),
            )
            for check in self.result.checks
        ]
        return Table(headings("program device difference tolerance unit verdict"), rows, "llrrll")

    def warnings(self) -> Iterator[str]:
        for check in self.result.checks:
            about = {"program": check.program, "device": _device(check)}
            if check.error:
                yield Message("benchmark.failure", **about, error=check.error)
            elif not check.agrees:
                yield Message("benchmark.disagreement", **about)

    def _conclusions(self) -> Iterator[str]:
        yield from self.warnings()
        if self.result.agrees:
            yield Message("benchmark.all_agree")
        for work, rows in (self.result.kept_on_cpu or {}).items():
            if math.isinf(rows):
                yield Message("benchmark.kept_on_cpu", work=work)
            elif rows:
                yield Message("benchmark.few_kept_on_cpu", work=work, rows=int(rows))

    def add_to(self, draft: JsonDraft) -> None:
        draft.body |= fields(self.result, "system cores cards agrees")
        draft.body["checks"] = list(map(_as_json, self.result.checks))
        kept = self.result.kept_on_cpu or {}
        draft.body["kept_on_cpu"] = [
            {"work": work, "most_replicates": rows} for work, rows in kept.items() if rows
        ]
