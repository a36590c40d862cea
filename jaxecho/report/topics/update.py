"""What has changed since an earlier fit to records."""

from jaxecho.calibration.description import RECORDS
from jaxecho.calibration.fit import RecordsFit
from jaxecho.calibration.update import Update, names_now
from jaxecho.messages import Message, code_of, listed, with_interval, year_text
from jaxecho.report.sections import Section, Table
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
    return [
        Message("update_report.changed", parts=listed(changed), before=before, now=now),
        as_predicted(fit.records, update.predictions, "update_report.within_earlier_fit"),
    ]


def section(update: Update, fit: RecordsFit) -> Section:
    earlier = update.earlier
    parts: list[str | Table] = [*answer(update, fit)]
    if update.predictions:
        parts += record_tables(fit.records, update.predictions, "")
        parts.append(Message("update_report.expected"))
    pairs = [(answer_name(name), earlier.answers[name], fit.answers[name]) for name in fit.answers]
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
    return {
        **fields(update, "changed corrected removed"),
        "earlier": {"present": earlier.scenario.run.present, "answers": earlier.answers},
        "new_records": [
            {name: rows[index][name] for name in COLUMNS}
            | {"predicted": predicted.positive, "predicted_mean_cysts": predicted.cysts}
            for index, predicted in update.predictions.items()
        ],
    }
