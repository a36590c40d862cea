"""The counter of a card's kernels, on text that can be counted by eye. It compiles nothing."""

import importlib
import json

import pytest

from tests.support import ROOT

MODULE = """HloModule made_up

%fused (p: f64[2]) -> f64[2] {
  ROOT %inside = f64[2]{0} copy(%p)
}

%two (p: f64[2]) -> f64[2] {
  %a = f64[2]{0} fusion(%p), kind=kLoop, calls=%fused
  %free = f64[2]{0} bitcast(%a)
  ROOT %b = (f64[2]{0}, /*index=1*/s8[4]{0}) custom-call(%free), custom_call_target="gemm"
}

%one (p: f64[2]) -> pred[] {
  ROOT %c = pred[] fusion(%p), kind=kLoop, calls=%fused, metadata={op_name="jit(f)/while/cond"}
}

%open.1 (p: f64[2]) -> f64[2] {
  ROOT %w = (s32[], f64[2]{0}) while(%p), condition=%one, body=%two, metadata={}
}

ENTRY %main.7 (p: f64[2]) -> f64[2] {
  %x = f64[2]{0} parameter(0)
  ROOT %y = f64[2]{0} INSTRUCTION
}
"""
TEN_TRIPS = 'backend_config={"known_trip_count":{"n":"10"}}'


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / ".ci")
    return importlib.import_module("card_counts")


@pytest.mark.parametrize(
    ("instruction", "expected"),
    [
        ("sort(%x), dimensions={0}, to_apply=%two", (1, 0)),
        ("call(%x), to_apply=%two", (2, 0)),
        ("call(%x), to_apply=%open.1", (4, 2)),
        (f"while(%x), condition=%one, body=%open.1, {TEN_TRIPS}", (40, 20)),
        ("conditional(%i, %x, %x), branch_computations={%one, %open.1, %two}, metadata={}", (4, 3)),
        ("conditional(%i, %x, %x), true_computation=%one, false_computation=%two", (2, 1)),
    ],
)
def test_kernels_and_waits(instruction, expected, script):
    assert script.count(MODULE.replace("INSTRUCTION", instruction)) == expected


def test_only_a_rise_fails(script):
    stored = {"refits": {"kernels": 10, "waits": 2}}
    assert script.rises(stored, {"refits": {"kernels": 9, "waits": 2}}) == []
    risen = script.rises(stored, {"refits": {"kernels": 9, "waits": 3}})
    assert risen == ["refits: waits rose from 2 to 3"]
    assert script.rises({}, stored)


def test_the_manual_has_the_stored_counts_of_every_main_program(script):
    stored = json.loads(script.STORED.read_text("utf-8"))
    page = script.MANUAL.read_text("utf-8")
    assert list(stored["counts"]) == list(script.CASES) == list(script.WORKLOADS)
    assert all(" | ".join(script.cells(*item)) in page for item in stored["counts"].items())
    assert f"jaxlib {stored['jaxlib']}" in page
