"""The words of a fit that is used again, or updated."""

from jaxecho.calibration.fit import RecordsFit
from jaxecho.calibration.update import Update, names_now
from jaxecho.messages import listed, with_interval, year_text
from jaxecho.report.words.records import ANSWERS, as_predicted, record_tables
from jaxecho.summary import Section, Table, counted

REUSED = "Nothing that defines the fit has changed, so the earlier fit was used again."


def answer(update: Update, fit: RecordsFit) -> list[str]:
    counts = len(update.predictions), update.corrected, update.removed
    kinds = zip(counts, ("added", "corrected", "removed"), strict=True)
    rows = listed([f"{counted(number, 'record')} {what}" for number, what in kinds if number])
    changed = [
        f"{name} ({rows})" if name == "the records" and rows else name for name in update.changed
    ]
    before, now = (with_interval(part.answers["r0"]) for part in (update.earlier, fit))
    words = f"Changed since the earlier fit: {listed(changed)}. R₀ was {before}, and is now {now}."
    return list(filter(None, [words, as_predicted(fit.records, update.predictions, "that fit")]))


def section(update: Update, fit: RecordsFit) -> Section:
    earlier = update.earlier
    years = (year_text(part.scenario.run.origin) for part in (earlier, fit))
    names = names_now(earlier, fit._description)
    pairs = [(ANSWERS[name], earlier.answers[name], fit.answers[name]) for name in fit.answers]
    pairs += [
        (now, earlier.estimates[was], fit.estimates[now])
        for was, now in names.items()
        if now in fit.estimates
    ]
    rows = [(name, *map(with_interval, estimates)) for name, *estimates in pairs]
    parts: list[str | Table] = [*answer(update, fit)]
    if update.predictions:
        parts += record_tables(fit.records, update.predictions, "")
        parts.append(
            "Expected is what the earlier fit gives for a survey of that size, with the history "
            "as it is now stated: the median, and the central 95%."
        )
    header = "", f"earlier fit, to {next(years)}", f"this fit, to {next(years)}"
    return Section("What has changed since the earlier fit", [*parts, Table(header, rows, "lll")])
