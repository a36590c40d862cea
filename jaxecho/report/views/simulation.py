"""Stochastic runs of the life cycle, beside its mean-field model."""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from jaxecho.messages import Message, listed, number, numeral, sentences, year_text
from jaxecho.report.figures import Picture, picture_of
from jaxecho.report.sections import Section, Table, headings
from jaxecho.report.topics import conditioning, people, places
from jaxecho.report.topics.chances import with_range
from jaxecho.report.topics.series import by_group_or_herd, host_name, series_hosts, series_label
from jaxecho.report.view import JsonDraft, Tables, View
from jaxecho.report.views.equilibrium import equilibrium_json
from jaxecho.report.views.scenario import add_scenario
from jaxecho.storage.documents import JsonObject, fields
from jaxecho.storage.tables import columns_of, stacked
from jaxecho.surveys.descriptive import exact_prevalence
from jaxecho.transmission.people import benefit
from jaxecho.transmission.result import Band, Simulation
from jaxecho.transmission.scenario.fields import Run, livestock_of
from jaxecho.transmission.scenario.variations import all_measures
from jaxecho.transmission.solvers.cycle import PREVALENCES
from jaxecho.transmission.solvers.equilibrium import equilibrium, published_r0, r0

_YEARS_SHOWN = (0, 1, 2, 5, 10, 15, 20, 30, math.inf)
_LIVESTOCK_DRAWN = Message("runs.livestock_drawn")


class SimulationView(View[Simulation]):
    def sections(self) -> list[Section]:
        runs = self.result
        by_place = places.sections(runs, Message("places_report.heading"))
        sections = [endemic_state(runs), _through_time(runs), *by_place]
        if runs.scenario.people is not None:
            sections.append(people.section({"": benefit(runs, runs)}, runs.scenario))
        heading = Message("runs.elimination")
        return [*sections, Section(heading, [*_elimination(runs), *runs.scenario.notes])]

    def answer(self) -> Iterator[str]:
        runs = self.result
        state = equilibrium(runs.scenario)
        dogs, sheep = float(state.dog_prevalence), float(state.sheep_prevalence)
        yield Message("runs.without_control", r0=float(r0(runs.scenario)), dogs=dogs, sheep=sheep)
        yield from _elimination(runs)
        if runs.places:
            yield places.describe_sources(runs)

    def warnings(self) -> Iterable[str]:
        return self.result.scenario.notes

    def caveats(self) -> Iterator[str]:
        runs = self.result
        parts = {
            Message("runs.omits_dog_groups"): runs.scenario.dog_groups,
            Message("runs.omits_herds"): runs.scenario.herds,
            Message("runs.omits_eggs"): runs.scenario.eggs,
            Message("runs.omits_places"): runs.scenario.places,
            Message("runs.omits_immunity"): None,
            Message("runs.omits_outside_dogs"): None,
        }
        omitted = [name for name, part in parts.items() if not part]
        yield Message("runs.omissions", parts=listed(omitted))
        if runs.scenario.habits is not None:
            yield Message("runs.counts_on_habits", share=float(runs.scenario.habits.share))
        if not runs.burn_in.settled:
            yield runs.burn_in.reason
        if not runs._draws:
            yield Message("runs.chance_alone")

    def methods(self) -> Iterator[str]:
        runs = self.result
        yield Message("runs.method")
        if runs.places:
            yield Message("runs.method_places")
        yield Message("runs.method_runs", runs=runs.replicates, seed=runs.seed)
        yield from (_LIVESTOCK_DRAWN, *conditioning.uncertainty(runs), conditioning.method(runs))

    def cites(self) -> Iterable[str]:
        return ["2011"]

    def tables(self) -> Tables:
        runs = self.result
        course = {"time": runs.time}
        for name in runs.series:
            course |= zip((name, f"{name}_lower", f"{name}_upper"), runs.band(name), strict=True)
        tables: Tables = {"time_course": course, "elimination": {"years": runs.elimination.times}}
        if runs.places:
            by_place = places.mean_series(runs)
            courses = {name: {"time": runs.time} | means for name, means in by_place.items()}
            tables["places"] = columns_of(places.rows(runs))
            tables["place_courses"] = stacked("place", courses)
        return tables

    def pictures(self, beside: Sequence[object]) -> Iterator[Picture]:
        yield from self.course_pictures(self.result)
        if self.result.elimination.eliminated:
            yield elimination_picture(self.result)

    def course_pictures(self, drawn: object) -> Iterator[Picture]:
        """Of `drawn`: these runs, or a comparison that has them as its baseline."""
        yield from places.pictures(drawn)
        origin = self.result.scenario.run.origin
        for series in (*PREVALENCES[:2], *by_group_or_herd(self.result.series)):
            caption = Message("runs.course_caption", hosts=series_hosts(series), year=origin)
            yield picture_of(drawn, "time_course", caption, series, name=series)

    def add_to(self, draft: JsonDraft) -> None:
        runs = self.result
        scenario = runs.scenario
        body = {
            "r0": r0(scenario),
            "published_r0": published_r0(scenario),
            "equilibrium": equilibrium_json(equilibrium(scenario)),
            "simulated": {name: mean.estimate for name, mean in runs.averages.items()},
            "standard_errors": {name: mean.standard_error for name, mean in runs.averages.items()},
            "burn_in": runs.burn_in._asdict(),
            "people": scenario.people and people.json(benefit(runs, runs)),
            **self.course_json(),
            "programmes": [],
            "elasticities": None,
        }
        add_scenario(draft, scenario, body)

    def course_json(self) -> JsonObject:
        runs = self.result
        series = {name: runs.band(name)._asdict() for name in runs.series}
        mean_field = fields(runs._mean_field, " ".join(PREVALENCES)) | runs._mean_field.by_host
        for name, values in mean_field.items():
            series[name]["limit"] = values
        by_place = places.mean_series(runs)
        return {
            "replicates": runs.replicates,
            "uncertainty": sentences(*conditioning.uncertainty(runs)),
            "conditioning": runs._survival and runs._survival._asdict(),
            "with_ten_times_the_animals": runs._if_larger and runs._if_larger._asdict(),
            "drawn_given_exposures": [
                name for name in series if "prevalence" in name and not name.startswith("dog_")
            ],
            "drawn_from_parameters": ["contact_rate"],
            "elimination": fields(
                runs.elimination, "probability mean lower upper eliminated times"
            ),
            "time": runs.time,
            "series": series,
            "places": [row | {"series": by_place[row["place"]]} for row in places.rows(runs)],
        }


def elimination_picture(result: object) -> Picture:
    return picture_of(result, "elimination", Message("runs.elimination_caption"))


def horizon(run: Run) -> str:
    if run.present is None:
        return Message("runs.within_years", years=run.years)
    return Message("runs.by_year", year=run.end)


def endemic_state(runs: Simulation) -> Section:
    scenario = runs.scenario
    reproduction = [Message("runs.r0", r0=float(r0(scenario)))]
    if not (scenario.herds or scenario.dog_groups or scenario.places):
        reproduction.append(Message("runs.published_r0", r0=float(published_r0(scenario))))
    carcasses = ""
    if (factor := float(scenario.sheep.carcass_factor)) != 1:
        carcasses = Message("runs.carcass_factor", factor=factor)
    herds = [
        Message("runs.animals", count=herd.count, host=host_name(name))
        for name, herd in livestock_of(scenario).items()
    ]
    hosts = listed([Message("runs.dogs", count=scenario.dogs.count), *herds])
    if scenario.places is not None:
        hosts = Message("runs.in_places", hosts=hosts, places=len(scenario.places.names))
    method = Message(
        "runs.averages", runs=runs.replicates, years=scenario.run.years, hosts=hosts, seed=runs.seed
    )
    notes = sentences(method, _LIVESTOCK_DRAWN), sentences(*conditioning.uncertainty(runs))
    parts = sentences(*reproduction), carcasses, _averages(runs), *notes, runs.burn_in.reason
    return Section(Message("runs.endemic_state"), parts)


def _averages(runs: Simulation) -> Table:
    scenario = runs.scenario
    mean_field = equilibrium_json(equilibrium(scenario))
    rows: list[tuple[str, ...]] = []
    for name, mean in runs.averages.items():
        expected = numeral(float(mean_field[name]), ".4f")
        if name == "contact_rate":
            rows.append((Message("runs.contacts"), expected, "-", "-"))
        else:
            error = number(mean.standard_error, mean.standard_error)
            rows.append((series_label(name), expected, numeral(mean.estimate, ".4f"), error))
    has_control = any(measure.start < scenario.run.end for measure in all_measures(scenario))
    simulated = "simulated_with_control" if has_control else "simulated"
    return Table(("", *headings(f"mean_field {simulated} standard_error")), rows, "lrrr")


def _through_time(runs: Simulation) -> Section:
    run = runs.scenario.run
    years = [run.origin + min(year, run.years) for year in _YEARS_SHOWN]
    shown = np.unique([np.abs(runs.time - year).argmin() for year in years])
    by_host = by_group_or_herd(runs.series)
    tables = []
    for names in (PREVALENCES, *(by_host[n : n + 3] for n in range(0, len(by_host), 3))):
        bands = [runs.band(name) for name in names]
        rows = [(year_text(runs.time[i]), *(_band_at(band, i) for band in bands)) for i in shown]
        header = *headings("year"), *map(series_hosts, names)
        tables.append(Table(header, rows, "r" + "l" * len(names)))
    return Section(Message("runs.through_time"), tables)


def _band_at(band: Band, index: int) -> str:
    if np.isnan(band.mean[index]):
        return "-"
    return with_range(*(numeral(series[index], ".3f") for series in band))


def _elimination(runs: Simulation) -> list[str]:
    ending = runs.elimination
    run = runs.scenario.run
    chance = exact_prevalence(ending.eliminated, runs.replicates)
    code = "runs.all_hosts_free" if runs.scenario.herds else "runs.both_hosts_free"
    tally = {"horizon": horizon(run), "free": ending.eliminated, "runs": runs.replicates}
    paragraphs = [
        Message(code, **tally, low=chance.lower, high=chance.upper),
        conditioning.population_size(runs),
        _time_to_elimination(runs) if ending.eliminated else "",
    ]
    if early := int(np.sum(ending.times == run.origin)):
        code = "runs.died_in_burn_in" if run.present is None else "runs.died_before_present"
        paragraphs.append(Message(code, runs=early, year=run.origin))
    paragraphs += [conditioning.method(runs), *conditioning.warnings(runs)]
    if runs.scenario.eggs is not None:
        paragraphs.append(Message("runs.elimination_with_eggs"))
    return list(filter(None, paragraphs))


def _time_to_elimination(runs: Simulation) -> str:
    ending = runs.elimination
    run = runs.scenario.run
    ends = ending.lower, ending.upper
    if run.present is None:
        beyond = Message("runs.more_than", years=run.end)
        low, high = (number(end, 1.0) if end < math.inf else beyond for end in ends)
        return Message("runs.took_years", mean=ending.mean, low=low, high=high)
    beyond = Message("runs.after_year", year=run.end)
    low, high = (year_text(end) if end < math.inf else beyond for end in ends)
    return Message("runs.came_in_year", mean=ending.mean, low=low, high=high)
