"""Step 3: the fit, and the records against it."""

import itertools
from typing import Any

from jaxecho.app import figures, maps
from jaxecho.app.folder import STUDY
from jaxecho.app.steps.animals import checked
from jaxecho.app.visit import Visit
from jaxecho.errors import InputError
from jaxecho.messages import Message
from jaxecho.report.views.records_fit import RecordsFitView


def _assumptions(visit: Visit) -> tuple[str, ...]:
    visit.fit_run()
    try:
        return checked(visit).assumptions
    except InputError:
        raise InputError(Message("app.needs_animals")) from None


def show(visit: Visit) -> dict[str, Any]:
    values: dict[str, Any] = {"assumptions": _assumptions(visit), "run": (run := visit.fit_run())}
    if not run.languages():
        return values
    view = RecordsFitView(fit := visit.fit())
    _, *tables, priors = view.sections()
    pictures = (picture for picture in view.pictures(()) if picture.name != "priors")
    mapped = maps.pictures(visit, fit)
    verdict, state, *findings = view.conclusions()
    return values | {
        "is_sound": fit.status == "converged" and not fit.unexplained,
        "conclusions": [verdict, state],
        "figures": figures.drawn(
            itertools.chain(pictures, mapped), run.name, *maps.inputs(visit).values()
        ),
        "tables": tables,
        "details": [fit.reason, fit.remedy, *fit.unexplained, *findings],
        "priors": priors,
    }


def act(visit: Visit) -> str:
    _assumptions(visit)
    if not (run := visit.fit_run()).languages() and not visit.jobs.is_queued(run):
        visit.jobs.add(run, ["study", STUDY, "--fit-only"], visit.language)
    return "fit"
