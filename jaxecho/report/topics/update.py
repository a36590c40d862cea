"""What has changed since an earlier fit to records."""

from jaxecho.calibration.description import RECORDS
from jaxecho.calibration.result import RecordsFit
from jaxecho.calibration.update import Update, names_now
from jaxecho.messages import Message, code_of, listed, with_interval, year_text
from jaxecho.report.sections import Section, Table
from jaxecho.report.topics import predicted_people
from jaxecho.report.topics.predicted_people import people_of
from jaxecho.report.topics.predicted_records import as_predicted, record_tables
from jaxecho.report.views.records_fit import RecordsFitView, answer_name
from jaxecho.storage.documents import JsonObject, fields
from jaxecho.surveys.records import COLUMNS


def answer(update: Update, fit: RecordsFit) -> list[str]:
    counts = {"added": len(update.predictions)} | fields(update, "corrected removed")
    changes = [change for change, count in counts.items() if count]
    rows = listed(
        [Message(f"update_report.rows_{change}", records=counts[change]) for change in changes]
    )
    changed = [
        Message("common.with_aside", text=part, aside=rows)
        if rows and code_of(part) == RECORDS.code
        else part
        for part in update.changed
    ]
    before, now = (with_interval(version.answers["r0"]) for version in (update.earlier, fit))
    lines = [
        Message("update_report.changed", parts=listed(changed), before=before, now=now),
        as_predicted(fit.records, update.predictions, "update_report.within_earlier_fit"),
    ]
    if update.people:
        lines.append(predicted_people.as_predicted(people_of(fit)[0], update.people))
    return lines


def section(update: Update, fit: RecordsFit) -> Section:
    earlier = update.earlier
    parts: list[str | Table] = [*answer(update, fit)]
    parts += record_tables(fit.records, update.predictions, "")
    if update.people:
        parts += predicted_people.tally_tables(people_of(fit)[0], update.people, "")
    if update.predictions or update.people:
        parts.append(Message("update_report.expected"))
    shared = [name for name in fit.answers if name in earlier.answers]
    pairs = [(answer_name(name), earlier.answers[name], fit.answers[name]) for name in shared]
    pairs += [
        (name, earlier.estimates[old_name], fit.estimates[name])
        for old_name, name in names_now(earlier, fit._description).items()
        if name in fit.estimates
    ]
    rows = [(name, *map(with_interval, estimates)) for name, *estimates in pairs]
    header = (
        "",
        Message("update_report.earlier_fit", year=year_text(earlier.scenario.run.origin)),
        Message("update_report.this_fit", year=year_text(fit.scenario.run.origin)),
    )
    return Section(Message("update_report.heading"), [*parts, Table(header, rows, "lll")])


def json(update: Update, fit: RecordsFit) -> JsonObject:
    rows = RecordsFitView(fit).record_rows()
    earlier = update.earlier
    people = update.people and predicted_people.tally_rows(people_of(fit)[0], update.people)
    return {
        **({"new_people": people} if people else {}),
        **fields(update, "changed corrected removed"),
        "earlier": {"present": earlier.scenario.run.present, "answers": earlier.answers},
        "new_records": [
            {name: rows[index][name] for name in COLUMNS}
            | {"predicted": predicted.positive, "predicted_mean_cysts": predicted.cysts}
            for index, predicted in update.predictions.items()
        ],
    }
