"""One program over a batch of replicates, split between the local devices."""

import functools
from typing import Any

import jax
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import PyTree

from jaxecho.numerics.compiling import Function, Program, program
from jaxecho.replicates import hardware

_AXIS = "devices"


def on_all_devices(function: Function) -> Function:
    """Shard a program's last argument and its results along their first axis.

    Each device runs `function` on its own equal share, and none waits on another until the end.
    """
    devices = hardware.devices()
    if len(devices) == 1:
        return function
    return lambda *args: _sharded(function, devices)(args[:-1], args[-1])


def bytes_on_a_device(function: Program, *args: PyTree) -> int:
    """The memory that `on_all_devices(function)(*args)` takes on each device."""
    devices = hardware.devices()
    if len(devices) == 1:
        return function.bytes_needed(*args)
    return _sharded(function, devices).bytes_needed(args[:-1], args[-1])


@functools.cache
def _sharded(function: Function, devices: tuple[Any, ...]) -> Program:
    split = jax.shard_map(
        lambda shared, batch: function(*shared, batch),
        mesh=Mesh(devices, (_AXIS,)),
        in_specs=(PartitionSpec(), PartitionSpec(_AXIS)),
        out_specs=PartitionSpec(_AXIS),
        check_vma=False,
    )
    return program(split, portable=False)
