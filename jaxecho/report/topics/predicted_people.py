"""Records of people beside what a fit predicted for them."""

from collections.abc import Iterator, Sequence
from functools import partial

from jaxecho.calibration.people.checks import SUMS, Tally, tally_name
from jaxecho.calibration.result import RecordsFit
from jaxecho.estimate import Estimate
from jaxecho.messages import Message, joined, listed, numeral, sentences
from jaxecho.report.figures import Picture
from jaxecho.report.sections import Section, Table, headings
from jaxecho.report.topics.chances import percentage_with_interval, with_range
from jaxecho.report.topics.people import spread
from jaxecho.report.topics.predicted_records import side_of
from jaxecho.report.view import Tables
from jaxecho.storage.documents import JsonObject
from jaxecho.storage.tables import columns_of
from jaxecho.surveys.people_records import PeopleRecords
from jaxecho.transmission.people import PER

_HELD_BACK = Message("records_report.held_back")
_LISTS = {"cases": "cases", **{kind: f"cases_by_{kind}" for kind in SUMS}, "screening": "screening"}


def people_of(fit: RecordsFit) -> tuple[PeopleRecords, Sequence[Tally]]:
    assert fit._description.people is not None and fit._people is not None
    return fit._description.people.records, fit._people.tallies


def label_of(records: PeopleRecords, tally: Tally) -> str:
    """The year, ages or place that a sum of cases is for."""
    row = tally.rows[0]
    if tally.kind == "place":
        return records.place[row] or Message("people_fit.all_places")
    return records.ages_text(row) if tally.kind == "age" else records.period_text(row)


def _per(count: Estimate, size: float) -> Estimate:
    return Estimate(*(number / size for number in vars(count).values()))


def tally_tables(records: PeopleRecords, tallies: Sequence[Tally], mark: str) -> list[Table]:
    """`mark` is for those that were not fitted."""
    rows: dict[str, list[tuple[str, ...]]] = {kind: [] for kind in (*SUMS, "screening")}
    for tally in (tally for tally in tallies if tally.kind in rows):
        count, size, expected = tally.observed(records), tally.exposure(records), tally.expected
        marks = joined(["" if tally.fitted else mark, side_of(count, expected)])
        if tally.kind == "screening":
            row = tally.rows[0]
            ages = joined([records.ages_text(row), records.place[row]])
            found = Message("records_report.positive_of", positive=count, tested=size)
            shares = numeral(count / size, ".1%"), percentage_with_interval(_per(expected, size))
            cells: tuple[str, ...] = ages, found, *shares
        else:
            ends = (numeral(n, ",.0f") for n in (expected.estimate, expected.lower, expected.upper))
            cells = numeral(PER * count / size, ".1f"), numeral(count, ",.0f"), with_range(*ends)
        rows[tally.kind].append((label_of(records, tally), *cells, marks))
    of_cases = *headings("incidence cases expected"), ""
    tables = [Table((*headings(kind), *of_cases), rows[kind], "lrrll") for kind in SUMS]
    of_screening = *headings("year age positive share expected"), ""
    tables.append(Table(of_screening, rows["screening"], "llrrll"))
    return [table for table in tables if table.rows]


def as_predicted(records: PeopleRecords, tallies: Sequence[Tally]) -> str:
    """Whether these years of cases and rows of screening were foreseen."""
    if not (later := [tally for tally in tallies if tally.kind in ("year", "screening")]):
        return ""
    above = [tally for tally in later if tally.observed(records) > tally.expected.upper]
    below = [tally for tally in later if tally.observed(records) < tally.expected.lower]
    within = len(later) - len(above) - len(below)
    parts = [Message("people_fit.within", counts=len(later), within=within)]
    for side, outside in (("more", above), ("less", below)):
        if names := [tally_name(records, tally) for tally in outside]:
            parts.append(Message(f"records_report.{side}_infection", records=listed(names, 6)))
    return sentences(*parts)


def _held_back(fit: RecordsFit) -> str:
    """If no row of a kind was fitted, its predictions are the priors', and prove nothing."""
    records, tallies = people_of(fit)
    fitted = {tally.kind for tally in tallies if tally.fitted}
    return as_predicted(records, [t for t in tallies if not t.fitted and t.kind in fitted])


def conclusion(fit: RecordsFit) -> str:
    if not any(tally.fitted for tally in people_of(fit)[1]):
        return ""
    names = {"before": "incidence_before_control", "now": "incidence_at_present"}
    values = {field: spread(fit.answers[name]) for field, name in names.items()}
    code = "people_fit.before_and_now" if fit.scenario.history else "people_fit.endemic"
    delay = Message("people_fit.delay", years=spread(fit.answers["mean_delay"]))
    return sentences(Message(code, **values), delay, _held_back(fit))


def section(fit: RecordsFit) -> Section:
    tables, meaning = tally_tables(*people_of(fit), _HELD_BACK), Message("people_fit.expected")
    return Section(Message("people_fit.heading"), [*tables, meaning, _held_back(fit)])


def kinds_shown(fit: RecordsFit) -> dict[str, str]:
    """The kinds of tally that are plotted, by their titles."""
    kinds = {tally.kind for tally in fit._people.tallies} if fit._people else ()
    return {Message(f"people_fit.title_{k}"): k for k in (*SUMS, "screening") if k in kinds}


def pictures(fit: RecordsFit) -> Iterator[Picture]:
    from jaxecho.report.records_plots import records

    for title, kind in kinds_shown(fit).items():
        caption = Message("people_fit.caption", subject=title)
        yield Picture(f"people_{_LISTS[kind]}", caption, [partial(records, fit, title)])


def tally_rows(records: PeopleRecords, tallies: Sequence[Tally]) -> dict[str, list[JsonObject]]:
    """The three ends are for the number of cases, or for the share positive."""
    lists: dict[str, list[JsonObject]] = {name: [] for name in _LISTS.values()}
    for tally in tallies:
        count, size, expected = tally.observed(records), tally.exposure(records), tally.expected
        names = SUMS.get(tally.kind, ("start", "end", "age", "age_upper", "place", "line"))
        row = {"year" if n == "start" else n: getattr(records, n)[tally.rows[0]] for n in names}
        if tally.kind == "screening":
            del row["end"]
            row |= {"positive": count, "tested": int(size)}
            expected = _per(expected, size)
        else:
            row |= {"cases": count, "person_years": size}
        ends = {name: getattr(expected, name) for name in ("estimate", "lower", "upper")}
        lists[_LISTS[tally.kind]].append(row | {"fitted": tally.fitted} | ends)
    return lists


def json(fit: RecordsFit) -> JsonObject:
    records, tallies = people_of(fit)
    notes = [note for origin in records.origins for note in (origin.columns, *origin.notes)]
    dropped = [line for origin in records.origins for line in origin.dropped]
    return {**tally_rows(records, tallies), "notes": notes, "dropped_lines": dropped}


def tables(fit: RecordsFit) -> Tables:
    lists = tally_rows(*people_of(fit))
    return {f"people_{name}": columns_of(rows) for name, rows in lists.items() if rows}
