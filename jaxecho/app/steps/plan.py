"""Step 5: the plan, for the goal and for several budgets."""

import contextlib
import dataclasses
import json
import math
import os
from collections.abc import Iterator
from typing import Any

from jaxecho.app import maps
from jaxecho.app.fields import Field, Form, label_of, parse_number
from jaxecho.app.folder import STUDY, Tables, without
from jaxecho.app.measures import (
    Row,
    as_done_today,
    checked_kind,
    effort_key,
    kind_name,
    lever_row,
    remove_entry,
)
from jaxecho.app.runs import RUNS, Run
from jaxecho.app.visit import Visit
from jaxecho.errors import InputError
from jaxecho.messages import Message, capitalised, joined, money, numeral, year_text
from jaxecho.report.topics.chances import chance
from jaxecho.storage.earlier_fits import SAVED
from jaxecho.storage.folder import RESULTS
from jaxecho.transmission.declarations import keys_of
from jaxecho.transmission.measures.base import in_words
from jaxecho.transmission.measures.registry import BUILT_IN
from jaxecho.transmission.scenario.goal import Goal
from jaxecho.transmission.scenario.reading_control import ControlReader
from jaxecho.transmission.scenario.scenario import Scenario

_BUDGETS, _BUDGETS_FILE = "budgets", "budgets.txt"
_MOST_BUDGETS = 4
_HIGHEST_SHARE = 0.9
_USUAL_YEARS = 20
_LEVERS = [measure.kind for measure in BUILT_IN if effort_key(measure.kind)]


def _new_lever(kind: str, scenario: Scenario) -> dict[str, Any]:
    lever = as_done_today(kind, scenario) | {"stop": {"to": scenario.run.end}}
    if kind == "dose-dogs":
        lever["every"] = ["1 month", "2 months", "3 months"]
    return lever | {effort_key(kind) or "": {"to": _HIGHEST_SHARE}}


def _form(visit: Visit) -> tuple[Form, list[Field], list[Row]]:
    scenario = visit.fit().scenario
    tables = visit.folder.tables()
    if "prices" not in tables:
        raise InputError(Message("app.needs_prices"))
    kinds = ["dose-dogs", *["vaccinate-lambs"] * ("vaccination" in tables["prices"])]
    by = math.floor(scenario.run.origin + min(_USUAL_YEARS, scenario.run.years))
    plan = tables.setdefault("plan", {"by": by, "lever": [_new_lever(k, scenario) for k in kinds]})
    keys = keys_of(Goal)
    general = [
        Field(("plan", name), keys[name], label_of("plan", name, keys[name]))
        for name in ("goal", "by", "probability", "yearly_budget")
    ]
    if unit := _unit_of_threshold(plan):
        label = Message(f"app_keys.plan_below_{unit}")
        below = Field(("plan", "below"), dataclasses.replace(keys["below"], unit=unit), label)
        general.insert(1, below)
    done = {measure.kind: as_done_today(measure.kind, scenario) for measure in scenario.history}
    levers = enumerate(plan.get("lever", []))
    rows = [lever_row(table, n, done.get(table.get("kind"), {})) for n, table in levers]
    # The form edits the budgets as if they were a table of the study.
    tables[_BUDGETS] = {str(n): budget for n, budget in enumerate(_saved_budgets(visit, plan), 1)}
    key = dataclasses.replace(keys["budget"], unit="whole")
    budgets = [
        Field((_BUDGETS, str(n)), key, Message("app.budget_number", number=n))
        for n in range(1, _MOST_BUDGETS + 1)
    ]
    fields = [*general, *(field for row in rows for field in (*row.main, *row.further)), *budgets]
    return visit.form(fields, tables), general, rows


def _unit_of_threshold(plan: Tables) -> str:
    goal = plan.get("goal", "elimination")
    return "" if goal in ("elimination", "dalys") else "number" if goal == "incidence" else "share"


def _saved_budgets(visit: Visit, plan: Tables) -> list[float]:
    """A study has room for only one, so they have a file. Until then, the study's own is used."""
    if not visit.folder.inside(_BUDGETS_FILE).exists():
        return [plan["budget"]] if "budget" in plan else []
    texts = visit.folder.read(_BUDGETS_FILE).decode(errors="replace").split()
    return [parse_number(text, _BUDGETS_FILE) for text in texts]


def _studies(tables: Tables) -> dict[float | None, Tables]:
    """By budget, the study to run. None is for the cheapest plan that meets the goal."""
    study, plan = without(tables, _BUDGETS), without(tables["plan"], "budget")
    budgets = sorted(map(float, tables[_BUDGETS].values()))
    studies: dict[float | None, Tables] = {}
    if plan.get("goal") != "dalys" or not budgets:
        studies[None] = study | {"plan": plan}
    return studies | {budget: study | {"plan": plan | {"budget": budget}} for budget in budgets}


def _runs(visit: Visit, studies: dict[float | None, Tables]) -> dict[float | None, Run]:
    map_files = maps.inputs(visit)
    return {
        budget: Run(visit.folder, "plan", visit.folder.inputs(study) | map_files)
        for budget, study in studies.items()
    }


def _early_stops(plan: Tables, rows: list[Row]) -> Iterator[str]:
    """A lever's last year may be left over from an earlier goal."""
    for lever, row in zip(plan.get("lever", []), rows, strict=True):
        stop = lever.get("stop")
        with contextlib.suppress(TypeError, KeyError):
            if (last := stop["to"] if isinstance(stop, dict) else stop) < plan["by"]:
                yield Message("app.early_stop", name=row.heading, year=year_text(last))


def _result(visit: Visit, run: Run) -> dict[str, Any]:
    plan = json.loads(run.result(RESULTS).read_bytes())["plan"]
    reader = ControlReader(visit.fit().scenario)
    actions = (in_words(reader.measure(table, "plan"), reader.present) for table in plan["control"])
    met = plan["probability"]["estimate"]
    return {
        "actions": capitalised(joined(actions, "common.semicolons") or Message("brief.no_action")),
        "cost": money(plan["cost"]),
        "chance": "" if met is None else chance(met),
        "is_reached": plan["reached"],
        "figures": maps.saved_figures(visit, run),
    }


def _earlier_reports(visit: Visit, shown: set[str]) -> Iterator[tuple[float, str]]:
    """When each plan for another state of the study was written, and its address."""
    for report in visit.folder.inside(RUNS).glob("plan-*/*/report.html"):
        if report.parts[-3] not in shown:
            yield report.stat().st_mtime, "/".join(["", RUNS, *report.parts[-3:]])


def show(visit: Visit) -> dict[str, Any]:
    form, general, rows = _form(visit)
    runs = _runs(visit, _studies(form.tables))
    runs = {budget: run for budget, run in runs.items() if run.path.is_dir()}
    return {
        "form": form,
        "general": general,
        "rows": rows,
        "kinds": {kind: kind_name(kind) for kind in _LEVERS},
        "budgets": form.fields[-_MOST_BUDGETS:],
        "early_stops": list(_early_stops(form.tables["plan"], rows)),
        "plans": [
            (budget and numeral(budget, ",.12g"), run, run.languages() and _result(visit, run))
            for budget, run in runs.items()
        ],
        "currency": form.tables["prices"].get("currency", ""),
        "notes": [*visit.fit().scenario.notes, *form.tables.get("notes", [])],
        "earlier": sorted(_earlier_reports(visit, {run.name for run in runs.values()}))[::-1],
    }


def _start(visit: Visit) -> None:
    # The tables are read back, so that a run has the same hash whenever it is looked for.
    studies = _studies(_form(visit)[0].tables)
    for study in studies.values():
        visit.folder.specification(study)
    fit = visit.fit_run().result(SAVED)
    for run in _runs(visit, studies).values():
        arguments = ["study", STUDY, "--from", os.path.relpath(fit, run.path)]
        visit.jobs.add(run, [*arguments, *maps.arguments(run)], visit.language)


def act(visit: Visit) -> str:
    verb, subject = visit.action
    form = _form(visit)[0]
    plan = form.tables["plan"]
    unit = _unit_of_threshold(plan)
    form.apply()
    if _unit_of_threshold(plan) != unit:
        plan.pop("below", None)
    levers = plan.setdefault("lever", [])
    if verb == "add" and checked_kind(subject) in _LEVERS:
        levers.append(_new_lever(subject, visit.fit().scenario))
    elif verb == "remove":
        remove_entry(levers, subject)
    visit.folder.save(without(form.tables, _BUDGETS))
    budgets = "".join(f"{budget:.0f}\n" for budget in form.tables[_BUDGETS].values())
    visit.folder.write(_BUDGETS_FILE, budgets.encode())
    visit.posted = {}  # it is saved, so any form from here on shows the study as it stands
    if _unit_of_threshold(plan) and "below" not in plan:
        raise InputError(Message("app.needs_threshold"))
    if verb == "find":
        _start(visit)
    return "plan"
