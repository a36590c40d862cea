"""Keep what compiled libraries print out of the results.

The HiGHS solver in SciPy now and then prints a line of its own, which would spoil --json.
"""

import contextlib
import ctypes
import os
import sys
from collections.abc import Iterator


@contextlib.contextmanager
def discarded() -> Iterator[None]:
    """Python's standard output still arrives; what is written to descriptor 1 does not."""
    usual = sys.stdout
    if usual is not sys.__stdout__ or usual is None or os.name != "posix":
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
            ctypes.CDLL(None).fflush(None)
            os.dup2(results.fileno(), 1)
