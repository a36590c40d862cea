"""Join other processes through `jax.distributed`, and end clearly if one is missing or lost."""

import itertools
import os
import sys
import threading
import time

import jax

from jaxecho.replicates.peers import LONGEST_WAIT_MS, distributed_state, place

PEER_MISSING = 3
_SECONDS_BETWEEN_BEATS = 0.5
_finished, _beating = threading.Event(), threading.Lock()


def _give_up(reason: str) -> None:
    # JAX's own time-outs abort the process with a stack trace, so ours come first.
    print(f"jaxecho: {reason}", file=sys.stderr, flush=True)
    os._exit(PEER_MISSING)


def _own_card() -> list[int] | None:
    """JAX takes card number SLURM_LOCALID, but --gpus-per-task=1 shows each task only card 0."""
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    if not visible or "JAX_LOCAL_DEVICE_IDS" in os.environ:
        return None
    return [int(os.environ.get("SLURM_LOCALID", 0)) % len(visible.split(","))]


def join(
    coordinator: str | None, processes: int | None, process: int | None, timeout: float
) -> None:
    """With no coordinator, JAX finds the others through SLURM."""
    address = coordinator or "the first task of this SLURM step"
    reason = (
        f"timed out: not every process had joined at {address} after {timeout:g} seconds. Check "
        "that all were started and can reach it, or raise --timeout."
    )
    watchdog = threading.Timer(timeout, _give_up, [reason])
    watchdog.daemon = True
    watchdog.start()
    # Results go through the coordination service, so the CPU needs no collectives of its own.
    jax.config.update("jax_cpu_collectives_implementation", None)
    # That service would take SIGTERM, so that a scheduler could not end the process.
    jax.config.update("jax_enable_preemption_service", False)
    is_local = coordinator is not None and coordinator.startswith(("127.", "localhost:", "[::1]:"))
    later = int(2 * timeout) + 30
    jax.distributed.initialize(
        coordinator,
        processes,
        process,
        local_device_ids=None if coordinator else _own_card(),
        cluster_detection_method="deactivate" if coordinator else "slurm",
        coordinator_bind_address=coordinator if is_local else None,
        initialization_timeout=later,
        heartbeat_timeout_seconds=later,
    )
    jax.local_devices()
    watchdog.cancel()
    threading.Thread(target=_watch, args=[timeout], daemon=True).start()


def _watch(timeout: float) -> None:
    client = distributed_state().client
    me, processes = place()
    heard = {str(n): ("", time.monotonic()) for n in range(processes)}
    for beat in itertools.count():
        with _beating:
            if _finished.is_set():
                return
            try:
                client.key_value_set(f"beats/{me}", str(beat), True)
                beats = {key.rpartition("/")[2]: n for key, n in client.key_value_dir_get("beats")}
            except jax.errors.JaxRuntimeError:
                beats = {}
        for peer, (last, when) in heard.items():
            if beats.get(peer, last) != last:
                heard[peer] = beats[peer], time.monotonic()
            elif time.monotonic() - when > timeout:
                _give_up(
                    f"timed out: process {peer} has been silent for {timeout:g} seconds. Run the "
                    "same commands again; long runs resume."
                )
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
