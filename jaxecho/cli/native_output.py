"""The standard streams as the system has them: encoding, closed pipes and compiled libraries."""

import contextlib
import ctypes
import errno
import io
import os
import sys
from collections.abc import Iterator

_IS_WINDOWS = os.name == "nt"


def set_encoding() -> None:
    """UTF-8 for files and pipes. Windows would take a code page, which holds one alphabet."""
    is_chosen = bool(os.environ.get("PYTHONIOENCODING"))
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            encoding = None if is_chosen or stream.isatty() else "utf-8"
            stream.reconfigure(encoding=encoding, errors="replace")


def is_closed_pipe(error: OSError) -> bool:
    """Windows calls it an invalid argument, as it does a bad name, which comes with that name."""
    is_invalid = error.errno == errno.EINVAL and error.filename is None
    return isinstance(error, BrokenPipeError) or (_IS_WINDOWS and is_invalid)


@contextlib.contextmanager
def discarded() -> Iterator[None]:
    """Python's standard output still arrives; what is written to descriptor 1 does not.

    The HiGHS solver in SciPy now and then prints a line of its own, which would spoil --json.
    """
    usual = sys.stdout
    # Rich finds a Windows console through descriptor 1, and a stray line there spoils nothing.
    if usual is not sys.__stdout__ or usual is None or (_IS_WINDOWS and usual.isatty()):
        yield
        return
    usual.flush()
    with (
        open(os.dup(1), "w", buffering=1, encoding=usual.encoding, errors=usual.errors) as results,
        open(os.devnull, "wb") as nowhere,
        contextlib.redirect_stdout(results),
    ):
        os.dup2(nowhere.fileno(), 1)
        try:
            yield
        finally:
            ctypes.CDLL("ucrtbase" if _IS_WINDOWS else None).fflush(None)
            os.dup2(results.fileno(), 1)
