"""What a stored result depends on beside its inputs: our source, libraries and JAX's settings."""

import functools
import hashlib
import os
import re
from importlib.metadata import version
from pathlib import Path

import jax

_BUILT_ON_JAX = "blackjax", "diffrax", "equinox", "jaxtyping", "lineax", "optax", "optimistix"
LIBRARIES = sorted(["jax", "jaxlib", "numpy", "scipy", *_BUILT_ON_JAX])
_CHANGES_NO_NUMBER = re.compile(
    "cache|log|dump|traceback|debug_info|platform|visible_devices|num_cpu_devices|collectives"
    "|preemption|coordinator|cross_host|backend_target|mock|recoverab|async"
)
_CHANGES_DRAWS = re.compile("threefry|default_prng|seed_off")


@functools.cache
def release() -> str:
    """A hash of our source and of the libraries' versions."""
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    digest = hashlib.sha256(b"".join(file.read_bytes() for file in files))
    digest.update(" ".join(map(version, LIBRARIES)).encode())
    return digest.hexdigest()


def settings() -> str:
    """The settings of JAX and Equinox, except those known to leave a traced program as it is."""
    of_equinox = {name: value for name, value in os.environ.items() if name.startswith("EQX_")}
    values = (jax.config.values | of_equinox).items()
    return repr(sorted((k, str(v)) for k, v in values if not _CHANGES_NO_NUMBER.search(k)))


def random_settings() -> str:
    """The settings of JAX that change a seed's draws."""
    values = jax.config.values.items()
    return repr(sorted((k, str(v)) for k, v in values if _CHANGES_DRAWS.search(k)))
