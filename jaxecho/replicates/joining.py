"""Join other processes through `jax.distributed`, and end clearly if one is missing or lost."""

import contextvars
import itertools
import os
import sys
import threading
import time

import jax

from jaxecho.messages import Message, printable
from jaxecho.replicates.peers import LONGEST_WAIT_MS, distributed_state, place

PEER_MISSING = 3
_SECONDS_BETWEEN_BEATS = 0.5
_finished = threading.Event()
_beating = threading.Lock()


def _give_up(reason: str) -> None:
    # JAX's own time-outs abort the process with a stack trace, so ours come first.
    print(f"jaxecho: {printable(reason)}", file=sys.stderr, flush=True)
    os._exit(PEER_MISSING)


def _card_of_task() -> list[int] | None:
    """JAX takes card number SLURM_LOCALID, but --gpus-per-task=1 shows each task only card 0."""
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    if not visible or "JAX_LOCAL_DEVICE_IDS" in os.environ:
        return None
    return [int(os.environ.get("SLURM_LOCALID", 0)) % len(visible.split(","))]


def join(
    coordinator: str | None, processes: int | None, process: int | None, timeout: float
) -> None:
    """With no coordinator, JAX finds the others through SLURM."""
    address = coordinator or Message("replicates.first_slurm_task")
    reason = Message("replicates.not_all_joined", address=address, timeout=timeout)
    watchdog = threading.Timer(timeout, _give_up, [printable(reason)])
    watchdog.daemon = True
    watchdog.start()
    # Results go through the coordination service, so the CPU needs no collectives of its own.
    jax.config.update("jax_cpu_collectives_implementation", None)
    # That service would take SIGTERM, so that a scheduler could not end the process.
    jax.config.update("jax_enable_preemption_service", False)
    is_local = coordinator is not None and coordinator.startswith(("127.", "localhost:", "[::1]:"))
    jax_timeout = int(2 * timeout) + 30
    jax.distributed.initialize(
        coordinator,
        processes,
        process,
        local_device_ids=None if coordinator else _card_of_task(),
        cluster_detection_method="deactivate" if coordinator else "slurm",
        coordinator_bind_address=coordinator if is_local else None,
        initialization_timeout=jax_timeout,
        heartbeat_timeout_seconds=jax_timeout,
    )
    jax.local_devices()
    watchdog.cancel()
    in_this_language = contextvars.copy_context().run
    threading.Thread(target=in_this_language, args=[_watch, timeout], daemon=True).start()


def _watch(timeout: float) -> None:
    """Send heartbeats, and end this process if those of another stop."""
    client = distributed_state().client
    rank, processes = place()
    heard = {str(n): ("", time.monotonic()) for n in range(processes)}
    for beat in itertools.count():
        with _beating:
            if _finished.is_set():
                return
            try:
                client.key_value_set(f"beats/{rank}", str(beat), True)
                beats = {key.rpartition("/")[2]: n for key, n in client.key_value_dir_get("beats")}
            except jax.errors.JaxRuntimeError:
                beats = {}
        for peer, (last_beat, heard_at) in heard.items():
            if beats.get(peer, last_beat) != last_beat:
                heard[peer] = beats[peer], time.monotonic()
            elif time.monotonic() - heard_at > timeout:
                _give_up(Message("replicates.silent_peer", peer=peer, timeout=timeout))
        time.sleep(max(_SECONDS_BETWEEN_BEATS, min(timeout / 20, 5)))


def leave() -> None:
    """Wait until every process has finished, for the first goes on to write the results."""
    if not jax.distributed.is_initialized():
        return
    client = distributed_state().client
    client.wait_at_barrier("jaxecho/finished", LONGEST_WAIT_MS)
    with _beating:
        _finished.set()
    jax.distributed.shutdown()
