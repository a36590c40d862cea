"""Records beside what a fit predicted for them."""

from collections.abc import Container, Mapping

import numpy as np

from jaxecho.calibration.result import Prediction
from jaxecho.estimate import Estimate
from jaxecho.messages import Message, joined, listed, numeral, sentences, with_interval, year_text
from jaxecho.report.sections import Table, headings
from jaxecho.report.topics.chances import percentage_with_interval
from jaxecho.surveys.records import Records, hosts_text, where_and_when

_CLEAR_RISE = 0.05
"""The p-value of Fisher's exact test below which a rise is reported."""
_MOST_NAMED = 6
_ABOVE = Message("records_report.above")
_BELOW = Message("records_report.below")


def side_of(observed: float, predicted: Estimate) -> str:
    return _ABOVE if observed > predicted.upper else _BELOW if observed < predicted.lower else ""


def _hosts_in_place(records: Records, row: int) -> str:
    hosts = hosts_text(records, row)
    if place := records.place[row]:
        return Message("records_report.hosts_in_place", hosts=hosts, place=place)
    return hosts


def record_tables(
    records: Records, predictions: Mapping[int, Prediction], unfitted_mark: str
) -> list[Table]:
    positives = []
    cysts = []
    for row, (is_fitted, share, mean_cysts) in predictions.items():
        tested = records.tested[row]
        mark = "" if is_fitted else unfitted_mark
        subject = year_text(records.year[row]), _hosts_in_place(records, row)
        if not np.isnan(positive := records.positive[row]):
            tally = Message("records_report.positive_of", positive=positive, tested=tested)
            marks = joined([mark, side_of(positive / tested, share)])
            shares = numeral(positive / tested, ".1%"), percentage_with_interval(share)
            positives.append((*subject, tally, *shares, marks))
        if mean_cysts is not None:
            observed = records.cysts[row] / tested
            marks = joined([mark, side_of(observed, mean_cysts)])
            cysts.append((*subject, numeral(observed, ".3g"), with_interval(mean_cysts), marks))
    tables = (
        Table((*headings("year host positive share expected"), ""), positives, "rlrrll"),
        Table((*headings("year host mean_cysts expected"), ""), cysts, "rlrll"),
    )
    return [table for table in tables if table.rows]


def _sides(records: Records, row: int, predicted: Prediction) -> list[tuple[str, str]]:
    """A name for its positives and for its cysts, each with the side on which it lay, or ""."""
    values = {"hosts": hosts_text(records, row), "where_and_when": where_and_when(records, row)}
    sides: list[tuple[str, str]] = []
    if not np.isnan(records.positive[row]):
        side = side_of(records.positive[row] / records.tested[row], predicted.positive)
        sides.append((Message("records_report.record", **values), side))
    if predicted.cysts is not None:
        side = side_of(records.cysts[row] / records.tested[row], predicted.cysts)
        sides.append((Message("records_report.cysts_of", **values), side))
    return sides


def _rises(records: Records, later: Container[int]) -> list[str]:
    """Where the latest of these is clearly above the last earlier one, by the same test."""
    with_positives = np.flatnonzero(~np.isnan(records.positive)).tolist()
    last_rows: dict[tuple[str, str], dict[bool, int]] = {}
    for row in sorted(with_positives, key=lambda row: records.year[row]):
        series = _hosts_in_place(records, row), f"{records.test[row]} {records._dogs_per_farm[row]}"
        last_rows.setdefault(series, {})[row in later] = row
    rises: list[str] = []
    for (hosts, _), rows in last_rows.items():
        if len(rows) == 2 and records.year[old := rows[False]] < records.year[new := rows[True]]:
            from scipy import stats  # slow to import

            positive = records.positive[[new, old]]
            tested = records.tested[[new, old]]
            table = np.column_stack([positive, tested - positive]).astype(int)
            if stats.fisher_exact(table, "greater").pvalue < _CLEAR_RISE:
                now, before = positive / tested
                then, latest = map(year_text, records.year[[old, new]])
                change = {"before": before, "then": then, "now": now, "latest": latest}
                rises.append(Message("records_report.rise", hosts=hosts, **change))
    return rises


def as_predicted(records: Records, predictions: Mapping[int, Prediction], tally_code: str) -> str:
    """Whether these rows are as predicted, which says nothing of the programme's goal."""
    if not predictions:
        return ""
    by_row = [_sides(records, row, predicted) for row, predicted in predictions.items()]
    within = sum(not any(side for _, side in sides) for sides in by_row)
    parts = [Message(tally_code, records=len(by_row), within=within)]
    codes = (_ABOVE, "records_report.more_infection"), (_BELOW, "records_report.less_infection")
    for wanted, code in codes:
        if names := [name for sides in by_row for name, side in sides if side is wanted]:
            parts.append(Message(code, records=listed(names, _MOST_NAMED)))
    if rises := _rises(records, predictions):
        parts.append(Message("records_report.risen", rises=rises[:_MOST_NAMED]))
    if within:
        parts.append(Message("records_report.not_a_goal"))
    return sentences(*parts)
