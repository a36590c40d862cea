"""The other processes of a run under `jax.distributed`."""

import itertools
from typing import Any

import jax

_PIECE_BYTES = 1 << 21
LONGEST_WAIT_MS = 24 * 24 * 3600 * 1000
_exchanges = itertools.count()


def distributed_state() -> Any:
    """JAX's coordination service has no public handle, so only several processes ask for this.

    Unlike JAX's collectives, the service works on every platform, opens no further port, and lets
    one process wait for hours on a slower one.
    """
    from jax._src.distributed import global_state

    return global_state


def place() -> tuple[int, int]:
    """This process's number, and how many there are."""
    if not jax.distributed.is_initialized():
        return 0, 1
    state = distributed_state()
    return state.process_id, state.num_processes


def exchange(data: bytes) -> list[bytes]:
    """What each other process passed to this same call. A lost peer is caught by its heartbeat."""
    client = distributed_state().client
    rank, processes = place()
    name = f"jaxecho/{next(_exchanges)}"
    starts = range(0, len(data), _PIECE_BYTES)
    for number, start in enumerate(starts):
        client.key_value_set_bytes(f"{name}/{rank}/{number}", data[start : start + _PIECE_BYTES])
    client.key_value_set_bytes(f"{name}/{rank}/pieces", str(len(starts)).encode())

    def fetch(peer: int, key: object) -> bytes:
        return client.blocking_key_value_get_bytes(f"{name}/{peer}/{key}", LONGEST_WAIT_MS)

    received = [
        b"".join(fetch(peer, number) for number in range(int(fetch(peer, "pieces"))))
        for peer in range(processes)
        if peer != rank
    ]
    client.wait_at_barrier(name, LONGEST_WAIT_MS)
    client.key_value_delete(f"{name}/{rank}/")
    return received
