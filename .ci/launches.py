"""Compile a function for an NVIDIA A100 that is not there, and count what one call would launch.

XLA's CUDA compiler needs only a description of the card. Nothing is run, so the counts say nothing
about time. `.ci/card` installs the compiler.
"""

import functools
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
from jax.experimental import topologies

_A100 = {
    "core_count": 108,
    "fpus_per_core": 64,
    "clock_rate_ghz": 1.41,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    "registers_per_block_limit": 2**16,
    "registers_per_core_limit": 2**16,
    "shared_memory_per_block": 48 * 2**10,
    "shared_memory_per_block_optin": 163 * 2**10,
    "shared_memory_per_core": 164 * 2**10,
    "l2_cache_size": 40 * 2**20,
    "device_memory_size": 42_331_013_120,
    "memory_bandwidth": 1_555_200_000_000,
    "cuda_compute_capability": "{ major: 8 }",
}
_KERNELS = {"fusion", "custom-call", "copy", "sort"}
_HEADER = re.compile(r"(ENTRY )?%(\S+) \(.*\{$")
_OPERATION = re.compile(r" = .*?[\]})] ([a-z][a-z-]*)\(")


class Launches(NamedTuple):
    kernels: int = 0
    waits: int = 0
    """Times that the card stands still while the host reads a loop's test or a branch's index."""


def total(parts: list[Launches]) -> Launches:
    return Launches(sum(part.kernels for part in parts), sum(part.waits for part in parts))


def count(module: str) -> Launches:
    """For the text of a compiled module.

    A loop of unknown length counts as one trip, with its test before and after. A conditional
    counts as the branch with the most kernels.
    """
    computations: dict[str, list[str]] = {}
    lines: list[str] = []
    for line in module.splitlines():
        if header := _HEADER.match(line):
            lines = computations["ENTRY" if header[1] else header[2]] = []
        else:
            lines.append(line)

    @functools.cache
    def of_computation(name: str) -> Launches:
        return total([of_instruction(line) for line in computations[name]])

    def of_called(attribute: str, line: str) -> list[Launches]:
        values = re.findall(rf"\b(?:{attribute})=(\{{[^}}]*\}}|\S+)", line)
        return [of_computation(name) for name in re.findall(r"%([\w.-]+)", " ".join(values))]

    def of_instruction(line: str) -> Launches:
        operation = found[1] if (found := _OPERATION.search(line)) else None
        if operation == "while":
            (body,), (test,) = of_called("body", line), of_called("condition", line)
            if trips := re.search(r'"known_trip_count":\{"n":"(\d+)"', line):
                return Launches(int(trips[1]) * body.kernels, int(trips[1]) * body.waits)
            return total([body, Launches(2 * test.kernels, 2)])
        if operation == "conditional":
            branches = of_called("branch_computations|true_computation|false_computation", line)
            return total([max(branches), Launches(waits=1)])
        if operation == "call":
            return total(of_called("to_apply", line))
        return Launches(kernels=int(operation in _KERNELS))

    return of_computation("ENTRY")


@functools.cache
def _card() -> Any:
    fields = " ".join(f"{name}: {value}" for name, value in _A100.items())
    target = (
        f'gpu_device_info {{ {fields} }} platform_name: "CUDA" device_description_str: "A100"'
        " dnn_version_info { major: 9 minor: 12 }"
    )
    topology = topologies.get_topology_desc("", "cuda", target_config=target, topology="1x1x1")
    return jax.sharding.SingleDeviceSharding(topology.devices[0])


def compiled_for_a_card(function: Callable[..., Any], *arguments: Any) -> Any:
    def on_the_card(leaf: Any) -> jax.ShapeDtypeStruct:
        kind = jax.typeof(leaf)
        return jax.ShapeDtypeStruct(
            kind.shape, kind.dtype, weak_type=kind.weak_type, sharding=_card()
        )

    return jax.jit(function).lower(*jax.tree.map(on_the_card, arguments)).compile()
