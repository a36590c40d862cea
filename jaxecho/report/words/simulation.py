"""The words of a simulation."""

import math

import numpy as np

from jaxecho.messages import interval, listed, number, year_text
from jaxecho.report.words import conditioning, people, places
from jaxecho.summary import Section, Table, counted, describe
from jaxecho.surveys.descriptive import exact_prevalence
from jaxecho.transmission.people import benefit
from jaxecho.transmission.result import Band, Simulation, uncertainty_note
from jaxecho.transmission.scenario.parts import Run, livestock_of
from jaxecho.transmission.scenario.variations import all_measures
from jaxecho.transmission.solvers.cycle import PREVALENCES
from jaxecho.transmission.solvers.equilibrium import equilibrium, published_r0, r0

_LABELS = {
    "dog_prevalence": "dogs infected",
    "sheep_prevalence": "living sheep infected",
    "slaughter_prevalence": "slaughtered sheep infected",
    "carcass_rate": "carcasses per dog a year (κ¹)",
    "contact_rate": "contacts per sheep a year (κ², drawn from the parameters)",
}
_BY_HOST = {
    "dog_prevalence": "{} dogs infected",
    "prevalence": "living {} infected",
    "slaughter_prevalence": "slaughtered {} infected",
}
_YEARS_SHOWN = (0, 1, 2, 5, 10, 15, 20, 30, math.inf)
DRAWN = "The numbers of infected livestock are drawn afterwards, given each run's exposures."


def label(series: str) -> str:
    name, _, host = series.partition("[")
    return _BY_HOST[name].format(host[:-1]) if host else _LABELS[name]


def horizon(run: Run) -> str:
    return f"within {run.years:g} years" if run.present is None else f"by year {run.end:g}"


@describe.register
def _(simulation: Simulation) -> list[Section]:
    ending = Section("Elimination", [*elimination(simulation), *simulation.scenario.notes])
    return [
        endemic_state(simulation),
        _through_time(simulation),
        *places.of_a_simulation(simulation),
        *_people(simulation),
        ending,
    ]


def _people(simulation: Simulation) -> list[Section]:
    if simulation.scenario.people is None:
        return []
    return people.sections({"": benefit(simulation, simulation)}, simulation.scenario)


def endemic_state(simulation: Simulation) -> Section:
    scenario, state = simulation.scenario, equilibrium(simulation.scenario)
    limit, rows = state._asdict() | state.by_host, []
    for name, mean in simulation.averages.items():
        if name == "contact_rate":
            rows.append(("contacts per sheep a year (κ²)", f"{float(limit[name]):.4f}", "-", "-"))
        else:
            error = number(mean.standard_error, mean.standard_error)
            rows.append((label(name), f"{float(limit[name]):.4f}", f"{mean.estimate:.4f}", error))
    has_control = any(measure.start < scenario.run.end for measure in all_measures(scenario))
    simulated = "simulated, with control" if has_control else "simulated"
    reproduction = f"R₀ is {float(r0(scenario)):.4f}; infection can persist only above 1."
    if not (scenario.herds or scenario.dog_groups or scenario.places):
        reproduction += (
            " The papers' formula, which is not a threshold, gives "
            f"{float(published_r0(scenario)):.2f} at this equilibrium."
        )
    herds = [f"{herd.count:,} {name}" for name, herd in livestock_of(scenario).items()]
    hosts = listed([counted(scenario.dogs.count, "dog"), *herds])
    if scenario.places is not None:
        hosts += f" in {counted(len(scenario.places.names), 'place')}"
    method = (
        f"Simulated values are means over {counted(simulation.replicates, 'run')} of "
        f"{scenario.run.years:g} years, with {hosts}, seed {simulation.seed}. {DRAWN}"
    )
    reach = float(scenario.sheep.carcass_factor)
    factor = f"A sheep's carcass reaches {reach:.2g} dogs on average (carcass_factor)."
    table = Table(("", "limit, no control", simulated, "std. error"), rows, "lrrr")
    parts: list[str | Table] = [reproduction, factor if reach != 1 else "", table, method]
    return Section(
        "Endemic state", [*parts, uncertainty_note(simulation), simulation.burn_in.reason]
    )


def _through_time(simulation: Simulation) -> Section:
    run, time = simulation.scenario.run, simulation.time
    wanted = [run.origin + min(year, run.years) for year in _YEARS_SHOWN]
    shown = np.unique([np.abs(time - year).argmin() for year in wanted])
    by_host = [n for n in simulation.series if n.startswith(("dog_prevalence[", "prevalence["))]
    tables = []
    for names in (PREVALENCES, *(by_host[n : n + 3] for n in range(0, len(by_host), 3))):
        bands = [simulation.band(name) for name in names]
        rows = [(year_text(time[i]), *(_share(band, i) for band in bands)) for i in shown]
        header = "year", *(label(name).removesuffix(" infected") for name in names)
        tables.append(Table(header, rows, "r" + "l" * len(names)))
    return Section("Prevalence through time: mean (95% of runs)", tables)


def _share(band: Band, i: int) -> str:
    if np.isnan(band.mean[i]):
        return "-"
    return f"{band.mean[i]:.3f} ({band.lower[i]:.3f} to {band.upper[i]:.3f})"


def elimination(simulation: Simulation) -> list[str]:
    ending, run = simulation.elimination, simulation.scenario.run
    chance = exact_prevalence(ending.eliminated, simulation.replicates)
    hosts = "All hosts" if simulation.scenario.herds else "Both hosts"
    words = [
        f"{hosts} were free of the parasite {horizon(run)} in {ending.eliminated:,} of "
        f"{counted(simulation.replicates, 'run')} (95% interval for the chance: "
        f"{chance.lower:.3f} to {chance.upper:.3f})."
    ]
    words += filter(None, [conditioning.size(simulation)])
    if ending.eliminated and run.present is None:
        spread = interval(ending.lower, ending.upper, 1.0).replace("∞", f"more than {run.end:g}")
        words.append(
            f"In those runs it took {ending.mean:.2f} years on average. 95% of all runs took "
            f"{spread} years."
        )
    elif ending.eliminated:
        ends = ending.lower, ending.upper
        low, high = (year_text(end) if end < math.inf else f"after {run.end:g}" for end in ends)
        words.append(
            f"In those runs that came in year {ending.mean:.1f} on average. The central 95% of all "
            f"runs go from {low} to {high}."
        )
    if early := int(np.sum(ending.times == run.origin)):
        when = (
            "during the burn-in, with no control" if run.present is None else "before the present"
        )
        words.append(
            f"In {counted(early, 'run')} it died out {when}; these count as year {run.origin:g}."
        )
    words += filter(None, [conditioning.method(simulation), *conditioning.warnings(simulation)])
    if simulation.scenario.eggs is not None:
        words.append(
            "A run has eliminated once its pasture is expected to infect fewer than one more "
            "animal, and infects none."
        )
    return words
