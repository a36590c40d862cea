"""JAX's settings for the command line. The library itself changes none."""

import os
import tempfile
from pathlib import Path


def cache_folder() -> Path | None:
    """Where compiled programs are kept between runs, or None if that cannot be written."""
    from platformdirs import user_cache_dir

    try:
        folder = Path(os.environ.get("JAX_COMPILATION_CACHE_DIR") or user_cache_dir("jaxecho"))
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):
        return None
    return folder


def configure_jax() -> None:
    # Equinox's run-time checks call back into Python, which would keep a program out of the cache.
    os.environ["EQX_ON_ERROR"] = "nan"
    import jax

    from jaxecho.numerics.compiling import keep_traces_in

    folder = cache_folder()
    keep_traces_in(folder)
    jax.config.update("jax_compilation_cache_dir", folder and str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
