"""Results that are saved whole, and opened again in this release or a later one."""

import json
import os
import zlib
from pathlib import Path
from typing import Any

from jaxecho.calibration.result import RecordsFit
from jaxecho.errors import InputError, error_in
from jaxecho.files import write_whole
from jaxecho.inference.refits.bootstrap import Bootstrap
from jaxecho.inference.result import Fit
from jaxecho.messages import Message
from jaxecho.models.base import Model
from jaxecho.numerics.precision import in_float64
from jaxecho.planning.result import Plan
from jaxecho.storage import saved_fits, saved_plans, saved_posteriors
from jaxecho.storage.documents import FORMAT, JsonObject
from jaxecho.storage.message_codes import with_messages
from jaxecho.storage.scenarios import SCENARIO, scenario_json, scenario_toml
from jaxecho.transmission.scenario.scenario import Scenario, read_scenario


def _is_toml(path: str | os.PathLike[str]) -> bool:
    return Path(path).suffix.lower() == ".toml"


@in_float64
def save(
    result: Fit | Bootstrap | RecordsFit | Scenario | Plan,
    path: str | os.PathLike[str],
    *,
    overwrite: bool = False,
) -> None:
    """Write a result whole, as JSON. A fit takes its data with it, and a plan its runs.

    Args:
        result: A `Fit`, a `Bootstrap`, a `RecordsFit`, a `Scenario` or a `Plan`.
        path: The file to write. A scenario is written as TOML if the name ends in ".toml".
        overwrite: Whether it may replace one that exists.

    Raises:
        InputError: If the result is of another kind, or the file exists.
    """
    if Path(path).exists() and not overwrite:
        raise InputError(Message("storage.file_exists", file=path))
    match result:
        case Fit() | Bootstrap():
            text = saved_fits.saved_json(result)
        case RecordsFit():
            text = saved_posteriors.saved_json(result)
        case Plan():
            text = saved_plans.saved_json(result)
        case Scenario():
            text = scenario_toml(result) if _is_toml(path) else scenario_json(result)
        case _:
            raise InputError(Message("storage.cannot_save"))
    write_whole(Path(path), text.encode())


@in_float64
def load(path: str | os.PathLike[str], *, model: Model | None = None) -> Any:
    """Open what `save` or the command line wrote, in this release or an earlier one.

    Args:
        path: A JSON file, or a scenario's TOML file.
        model: An instance of your own model, if the fit was of one.

    Returns:
        What was saved, as it was; or the dictionary of a `results.json`.

    Raises:
        InputError: If the file cannot be opened, is damaged, or is from a later release.
    """
    try:
        data = Path(path).read_bytes()
    except OSError as error:
        raise InputError(Message("storage.cannot_open", file=path, cause=error.strerror)) from None
    if _is_toml(path) and not data.lstrip().startswith(b"{"):
        return read_scenario(path)
    try:
        return _restored(json.loads(data), model)
    except InputError as error:
        raise error_in(path, error) from None
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError, zlib.error):
        raise InputError(Message("storage.damaged", file=path)) from None


def _restored(document: JsonObject, model: Model | None) -> object:
    if document["format"] > FORMAT:
        raise InputError(Message("storage.later_release"))
    document = with_messages(document)
    match document["kind"]:
        case saved_fits.KIND:
            return saved_fits.restored_fit(document, model)
        case saved_posteriors.KIND:
            return saved_posteriors.restored_fit(document)
        case saved_plans.KIND:
            return saved_plans.restored_plan(document)
    return read_scenario(document["scenario"]) if document["kind"] == SCENARIO else document
