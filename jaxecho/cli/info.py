"""Show versions, devices, float64 support and the place of the cache."""

import argparse
import json
import platform
from importlib.metadata import version

from jaxecho.cli import runtime
from jaxecho.replicates.cache import cache_folder


def add_arguments(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--devices",
        type=runtime.devices,
        default=(None, None),
        metavar="KIND:N",
        help="check these",
    )
    command.add_argument("--json", action="store_true", help="print JSON in place of a list")


def run(parsed: argparse.Namespace) -> None:
    cache = cache_folder()
    runtime.configure_jax(parsed.devices[0])
    runtime.require_devices(*parsed.devices)
    import jax

    from jaxecho.replicates.hardware import cores

    with jax.enable_x64(True):
        has_float64 = bool(jax.numpy.ones(()) + 1e-12 > 1)
    facts = {name: version(name) for name in ("jaxecho", "jax", "jaxlib", "numpy")} | {
        "python": platform.python_version(),
        "platform": jax.default_backend(),
        "devices": [device.device_kind for device in jax.local_devices()],
        "cores": cores(),
        "float64": has_float64,
        "cache": cache and str(cache),
    }
    if parsed.json:
        print(json.dumps({"format": 1} | facts, indent=2))
        return
    facts["devices"] = ", ".join(device.device_kind for device in jax.local_devices())
    facts["float64"] = "yes" if has_float64 else "no"
    facts["cache"] = facts["cache"] or "off, as its folder cannot be written to"
    print("\n".join(f"{name:9} {value}" for name, value in facts.items()))
