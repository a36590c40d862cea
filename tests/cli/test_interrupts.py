"""Ctrl-C ends work that would otherwise never end, so that no test needs a clock."""

import _thread
import os
import signal
import threading

import pytest

import jaxecho as je
from jaxecho.replicates.threads import in_threads, rehearsing

# Like XLA, the hash runs in compiled code that lets other threads go on and heeds no signal.
COMMAND = """
import hashlib, signal, sys, time
from concurrent.futures import ThreadPoolExecutor
from jaxecho.cli import info, main

def endless():
    print("started", flush=True)
    hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1)

def loading():
    try:
        print("started", flush=True)
        time.sleep(1000)
    except KeyboardInterrupt:
        raise ImportError from None

signal.signal(signal.SIGINT, signal.default_int_handler)
info.run = lambda parsed: {work}
sys.argv[1:] = ["info"]
sys.exit(main.main())
"""


@pytest.mark.skipif(os.name != "posix", reason="it sends a signal")
@pytest.mark.parametrize(
    "work", ["endless()", "ThreadPoolExecutor().submit(endless).result()", "loading()"]
)
def test_ctrl_c_ends_a_command_that_is_in_compiled_code(work, launch):
    process = launch("-c", COMMAND.format(work=work))
    assert process.stdout.readline() == "started\n"
    threading.Event().wait(0.2)
    process.send_signal(signal.SIGINT)
    said = process.communicate(timeout=120)[1]
    assert (process.returncode, said.count("interrupted"), "Traceback" in said) == (130, 1, False)


def test_a_wait_for_threads_heeds_ctrl_c_as_windows_delivers_it():
    """There, the signal sets Python's flag but does not wake a thread that waits for a lock."""
    released, timed_out = threading.Event(), []

    def blocked(item):
        if item == 0:
            released.wait(0.2)
            _thread.interrupt_main()
        if not released.wait(30):
            timed_out.append(item)

    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with je.running(devices=2), pytest.raises(KeyboardInterrupt):
            list(in_threads(blocked, [0, 1]))
        assert not timed_out
    finally:
        released.set()
        signal.signal(signal.SIGINT, usual)


@pytest.mark.parametrize("rehearsed", [False, True])
def test_abandoned_work_starts_nothing_further(rehearsed):
    began, released, ended = (threading.Event() for _ in range(3))
    steps = []

    def outer(item):
        if item == "fails":
            began.wait(30)
            raise KeyboardInterrupt
        began.set()
        released.wait(30)
        try:
            list(in_threads(steps.append, range(5)))
        finally:
            ended.set()

    with je.running(devices=2), pytest.raises(KeyboardInterrupt):
        if rehearsed:
            with rehearsing(outer, "waits"):
                outer("fails")
        list(in_threads(outer, ["fails", "waits"]))
    released.set()
    assert (ended.wait(30), steps) == (True, [])
