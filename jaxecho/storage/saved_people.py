"""The part of a saved fit to records that is about people."""

from jaxecho.calibration.people.checks import PeopleFit, Tally
from jaxecho.calibration.people.description import PeopleDescription
from jaxecho.storage.documents import JsonObject, fields
from jaxecho.storage.exact import estimate_of, estimate_row, packed, unpacked
from jaxecho.storage.saved_fits import origin_from
from jaxecho.surveys.people_records import COLUMNS, PeopleRecords, Reporting


def people_json(people: PeopleDescription) -> JsonObject:
    records = people.records
    columns = fields(records, " ".join(COLUMNS)) | {"place": records.place.astype(str)}
    return {
        "columns": packed(columns | fields(people, "places fitted")),
        "origins": records.origins,
        "reporting": [list(period) for period in records.reporting],
        "stated": people.stated,
    }


def restored_people(saved: JsonObject) -> PeopleDescription:
    columns = unpacked(saved["columns"])
    columns["place"] = columns["place"].astype(object)
    records = PeopleRecords(
        **{name: columns[name] for name in COLUMNS},
        origins=tuple(map(origin_from, saved["origins"])),
        reporting=tuple(Reporting(*period) for period in saved["reporting"]),
    )
    return PeopleDescription(records, columns["places"], columns["fitted"], saved["stated"])


def people_fit_json(fit: PeopleFit) -> JsonObject:
    tallies = [[*tally[:3], estimate_row(tally.expected)] for tally in fit.tallies]
    return {"tallies": tallies, "central": fit.central, "draws": packed(fit.draws)}


def restored_people_fit(saved: JsonObject) -> PeopleFit:
    tallies = [Tally._make([*row[:3], estimate_of(row[3])]) for row in saved["tallies"]]
    return PeopleFit(tallies, saved["central"], unpacked(saved["draws"]))
