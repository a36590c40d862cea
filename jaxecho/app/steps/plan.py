"""Step 5: the plan, for the goal and for several budgets."""

import contextlib
import dataclasses
import json
import math
import os
from collections.abc import Iterator
from typing import Any

from jaxecho.app import maps
from jaxecho.app.fields import Field, Form, label_of, number_text, parse_number
from jaxecho.app.folder import STUDY, Tables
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
from jaxecho.app.visit import Visit, without
from jaxecho.errors import InputError
from jaxecho.messages import Message, capitalised, joined, money, numeral
from jaxecho.report.topics.chances import chance
from jaxecho.settings import load_toml
from jaxecho.storage.earlier_fits import SAVED
from jaxecho.storage.folder import RESULTS
from jaxecho.transmission.declarations import keys_of
from jaxecho.transmission.measures.base import in_words
from jaxecho.transmission.measures.registry import BUILT_IN
from jaxecho.transmission.scenario.goal import Goal
from jaxecho.transmission.scenario.reading_control import ControlReader
from jaxecho.transmission.scenario.scenario import Scenario

_BUDGETS = 4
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
    goal = plan.get("goal", "elimination")
    keys = keys_of(Goal)
    general = [
        Field(("plan", name), keys[name], label_of("plan", name, keys[name]))
        for name in ("goal", "by", "probability", "yearly_budget")
    ]
    if goal not in ("elimination", "dalys"):
        unit = "number" if goal == "incidence" else "share"
        label = Message(f"app_keys.plan_below_{unit}")
        below = Field(("plan", "below"), dataclasses.replace(keys["below"], unit=unit), label)
        general.insert(1, below)
    rows = [lever_row(table, n) for n, table in enumerate(plan.get("lever", []))]
    fields = [*general, *(field for row in rows for field in (*row.main, *row.further))]
    return visit.form(fields, tables), general, rows


def _with_budget(tables: Tables, budget: float | None) -> Tables:
    plan = without(tables["plan"], "budget")
    return tables | {"plan": plan if budget is None else plan | {"budget": budget}}


def _run(visit: Visit, tables: Tables, budget: float | None) -> Run:
    inputs = visit.folder.inputs(_with_budget(tables, budget))
    return Run(visit.folder, "plan", inputs | maps.inputs(visit))


def _runs(visit: Visit, tables: Tables) -> dict[float | None, Run]:
    """By budget, those that were ever started for the study as it stands. None is for no budget."""
    budgets: set[float | None] = set()
    for study in visit.folder.inside(RUNS).glob(f"plan-*/{STUDY}"):
        with contextlib.suppress(InputError, KeyError):
            budgets.add(load_toml(study)["plan"].get("budget"))
    runs = {b: _run(visit, tables, b) for b in sorted(budgets, key=lambda budget: budget or 0)}
    return {budget: run for budget, run in runs.items() if run.path.is_dir()}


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
    runs = _runs(visit, form.tables)
    typed = [number_text(budget) for budget in runs if budget] + [""] * _BUDGETS
    return {
        "form": form,
        "general": general,
        "rows": rows,
        "kinds": {kind: kind_name(kind) for kind in _LEVERS},
        "budgets": [visit.posted.get(f"budget.{n}", typed[n]) for n in range(_BUDGETS)],
        "plans": [
            (budget and numeral(budget, ",.12g"), run, run.languages() and _result(visit, run))
            for budget, run in runs.items()
        ],
        "currency": form.tables["prices"].get("currency", ""),
        "notes": [*visit.fit().scenario.notes, *form.tables.get("notes", [])],
        "earlier": sorted(_earlier_reports(visit, {run.name for run in runs.values()}))[::-1],
    }


def _start(visit: Visit, tables: Tables) -> None:
    texts = filter(str.strip, (visit.posted.get(f"budget.{n}", "") for n in range(_BUDGETS)))
    budgets: list[float | None] = [parse_number(t, Message("app.budget"), True) for t in texts]
    if tables["plan"].get("goal") != "dalys" or not budgets:
        budgets.insert(0, None)
    for budget in budgets:
        visit.folder.specification(_with_budget(tables, budget))
    fit = visit.fit_run().result(SAVED)
    for budget in budgets:
        run = _run(visit, tables, budget)
        arguments = ["study", STUDY, "--from", os.path.relpath(fit, run.path)]
        visit.jobs.add(run, [*arguments, *maps.arguments(run)], visit.language)


def act(visit: Visit) -> str:
    verb, subject = visit.action
    form = _form(visit)[0]
    form.apply()
    plan = form.tables["plan"]
    if "plan.goal" in form.edits:
        plan.pop("below", None)  # its unit differs between goals
    levers = plan.setdefault("lever", [])
    if verb == "add" and checked_kind(subject) in _LEVERS:
        levers.append(_new_lever(subject, visit.fit().scenario))
    elif verb == "remove":
        remove_entry(levers, subject)
    visit.folder.save(form.tables)
    if verb == "find":
        # The tables are read back, so that a run has the same hash whenever it is looked for.
        _start(visit, visit.folder.tables())
    return "plan"
