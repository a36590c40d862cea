"""Where a study keeps its fit to records, and how a later one finds it."""

import contextlib
import os
from pathlib import Path

from jaxecho.calibration.result import RecordsFit
from jaxecho.errors import InputError
from jaxecho.files import write_whole
from jaxecho.messages import Message
from jaxecho.replicates.progress import tell
from jaxecho.storage.saved_posteriors import saved_json
from jaxecho.storage.saving import load

SAVED = "fits/records.json"
UNFINISHED = "fit_of_unfinished_study.json"
"""It has another name until the rest is written, so that an earlier result stays whole."""


def earlier_fit(source: Path) -> RecordsFit:
    """Load a fit to records, from a folder of results or from its file."""
    source = Path(os.path.expanduser(source))
    files = [source / SAVED, source / UNFINISHED] if source.is_dir() else [source]
    if source.is_dir() and not (files := [file for file in files if file.exists()]):
        raise InputError(Message("study.no_saved_fit", folder=str(source), file=SAVED))
    if not isinstance(fit := load(files[0]), RecordsFit):
        raise InputError(Message("study.file_not_a_fit", file=str(files[0])))
    return fit


def unfinished_fit(folder: Path) -> RecordsFit | None:
    """The fit, if any, of a study that was interrupted on its way to this folder."""
    with contextlib.suppress(InputError):
        return earlier_fit(folder / UNFINISHED)
    return None


def save_unfinished(folder: Path, fit: RecordsFit) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        write_whole(folder / UNFINISHED, saved_json(fit).encode())
    except OSError as error:
        tell(Message("study.fit_not_saved", folder=str(folder), cause=error.strerror), True)
