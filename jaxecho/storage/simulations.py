"""The JSON of `jaxecho simulate`, `plan` and `study`."""

from collections.abc import Mapping

from jaxecho.notes import ROUGH, marked
from jaxecho.planning.result import Plan
from jaxecho.replicates.runner import fingerprint
from jaxecho.storage.decisions import people_record, plan_rows
from jaxecho.storage.documents import JsonObject, document, fields
from jaxecho.storage.places import mean_series, planned_places, simulated_places
from jaxecho.storage.records import calibration_record, update_record
from jaxecho.study.pipeline import Study
from jaxecho.transmission.elasticities import Elasticities
from jaxecho.transmission.people import benefit
from jaxecho.transmission.programmes import Outcome, ProgrammeComparison
from jaxecho.transmission.result import (
    Simulation,
    uncertainty_note,
)
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.scenario.writing import tables_of
from jaxecho.transmission.solvers.cycle import PREVALENCES
from jaxecho.transmission.solvers.equilibrium import equilibrium, published_r0, r0


def _document(kind: str, scenario: Scenario, body: JsonObject, seed: int) -> JsonObject:
    tables = tables_of(scenario)
    head = {"scenario": tables, "notes": scenario.notes}
    return document(kind, head | body, seed=seed, input_hash=fingerprint(tables))


def simulation_document(
    result: Simulation | ProgrammeComparison, elasticities: Elasticities | None
) -> JsonObject:
    simulation = result if isinstance(result, Simulation) else result.baseline
    body = _simulation(simulation) | {
        "programmes": _programmes(result) if isinstance(result, ProgrammeComparison) else [],
        "elasticities": None if elasticities is None else elasticities.values,
    }
    return _document("simulate", result.scenario, body, simulation.seed)


def plan_document(plan: Plan) -> JsonObject:
    return _document("plan", plan._given, _plan(plan), plan.seed)


def study_document(study: Study, analyses: Mapping[str, JsonObject]) -> JsonObject:
    """`analyses` holds the JSON of each of its surveys."""
    update = study._update
    body = {
        **fields(study, "title warnings r0"),
        "assumptions": study._assumptions,
        "surveys": {
            subject: {"model": fit.name} | analyses[subject] for subject, fit in study.fits.items()
        },
        "calibration": study.calibration and calibration_record(study.calibration),
        "quick": bool(marked(study.scenario.notes, ROUGH)),
        "fit_used_again": study._is_reused,
        "update": update and study.calibration and update_record(update, study.calibration),
        "equilibrium": _equilibrium(study.scenario),
        "programmes": _programmes(study.programmes),
        "plan": None if study.plan is None else _plan(study.plan),
    }
    return _document("study", study.scenario, body, study.seed)


def _equilibrium(scenario: Scenario) -> JsonObject:
    state = equilibrium(scenario)
    return (
        state._asdict() | state.by_host | ({"by_place": state.by_place} if state.by_place else {})
    )


def _simulation(simulation: Simulation) -> JsonObject:
    scenario, averages = simulation.scenario, simulation.averages
    return {
        "r0": r0(scenario),
        "published_r0": published_r0(scenario),
        "equilibrium": _equilibrium(scenario),
        "simulated": {name: average.estimate for name, average in averages.items()},
        "standard_errors": {name: average.standard_error for name, average in averages.items()},
        "burn_in": simulation.burn_in._asdict(),
        "people": scenario.people and people_record(benefit(simulation, simulation)),
        **_course(simulation),
    }


def _course(simulation: Simulation) -> JsonObject:
    series = {name: simulation.band(name)._asdict() for name in simulation.series}
    limit = simulation._limit
    for name, values in ({n: getattr(limit, n) for n in PREVALENCES} | limit.by_host).items():
        series[name]["limit"] = values
    livestock = [name for name in series if "prevalence" in name and not name.startswith("dog_")]
    by_place = mean_series(simulation)
    survival, larger = simulation._survival, simulation._if_larger
    return {
        "replicates": simulation.replicates,
        "uncertainty": uncertainty_note(simulation),
        "conditioning": survival and survival._asdict(),
        "with_ten_times_the_animals": larger and larger._asdict(),
        "drawn_given_exposures": livestock,
        "drawn_from_parameters": ["contact_rate"],
        "elimination": fields(
            simulation.elimination, "probability mean lower upper eliminated times"
        ),
        "time": simulation.time,
        "series": series,
        "places": [
            row | {"series": by_place[row["place"]]} for row in simulated_places(simulation)
        ],
    }


def _programmes(comparison: ProgrammeComparison) -> list[JsonObject]:
    def outcome(result: Outcome) -> JsonObject:
        numbers = result.reproduction_numbers.items()
        return {
            **fields(result, "cost used rebound final_dog_prevalence below"),
            "people": people_record(result.people),
            "reproduction_numbers": [
                {"from_year": year, "value": value} for year, value in numbers
            ],
            "years_to_fall": {name: result.years_to_fall(name) for name in PREVALENCES[:2]},
            **_course(result.simulation),
        }

    return [{"name": name} | outcome(result) for name, result in comparison.outcomes.items()]


def _plan(plan: Plan) -> JsonObject:
    described = "control cost probability reached"
    return {
        **fields(plan, described),
        **plan_rows(plan),
        "people": people_record(plan.people),
        "places": planned_places(plan),
        "same_everywhere": plan.same_everywhere and fields(plan.same_everywhere, described),
        "frontier": [point._asdict() for point in plan.frontier],
        "trials": [fields(t, described) | {"seed": t.simulation.seed} for t in plan._trials],
        "confirmation": _course(plan.simulation),
    }
