"""A table's own percentages, against the numbers that were read as positive and tested."""

import itertools

import numpy as np

from jaxecho.messages import Message
from jaxecho.surveys.reading import scales, words
from jaxecho.surveys.reading.group_columns import is_percentage
from jaxecho.surveys.reading.interpret import TableReader

_OTHER_RATES = words.PEOPLE | words.OTHER_DISEASES | words.LOWER | words.UPPER | words.DOSING
_OTHER_RATES |= words.Words("coverage cobertura ci ic fertile fertility viable vaccinated")
_OTHER_RATES |= words.Words("plan target meta objectif cumplimiento план* выполнен* 完成")
_MOST_COLUMNS = 12


def percentage_columns(reader: TableReader) -> list[int]:
    """The unused columns that may give the prevalence."""
    columns = reader.columns
    rates = [i for i in columns.others() if is_percentage(columns, i) and columns.is_numeric(i)]
    return [i for i in rates if not _OTHER_RATES.appear_in(reader.header.names[i])]


def check_percentages(reader: TableReader, positive: np.ndarray, tested: np.ndarray) -> None:
    """Compare the closest column of percentages with positive / tested."""
    header = reader.header
    compared = {i: _mismatches(reader, i, positive, tested) for i in percentage_columns(reader)}
    mismatches = {i: is_off for i, is_off in compared.items() if is_off is not None}
    if not mismatches:
        return
    position = min(mismatches, key=lambda i: np.sum(mismatches[i]))
    name = header.quoted([position])
    is_off = mismatches[position]
    if not is_off.any():
        reader.notes.append(Message("table_checks.percentages_agree", column=name))
        return
    is_named = reader.request.names("positive") and reader.request.names("tested")
    if 2 * is_off.sum() > is_off.size and not is_named and (pair := _pair_behind(reader, position)):
        fields = {"numerator": header.quoted(pair[:1]), "denominator": header.quoted(pair[1:])}
        flags = f"--positive {header.argument(pair[0])} --tested {header.argument(pair[1])}"
        fields |= {"flags": flags, "ignore": header.argument(position)}
        raise reader.error(Message("table_checks.other_ratio", column=name, **fields))
    rows = reader.rows_where(is_off)
    reader.notes.append(Message("table_checks.percentages_disagree", column=name, rows=rows))


def _mismatches(
    reader: TableReader, position: int, positive: np.ndarray, tested: np.ndarray
) -> np.ndarray | None:
    heading = reader.body.headings[position]
    return scales.disagreement(reader.rough_numbers(position), heading, positive, tested)


def _pair_behind(reader: TableReader, position: int) -> tuple[int, int] | None:
    """The numerator and denominator from which a column of percentages was worked out."""
    columns = reader.columns
    sizes = [*columns.of("positive", "tested"), *filter(columns.is_whole, columns.others())]
    numbers = {i: reader.rough_numbers(i) for i in sizes[:_MOST_COLUMNS] if i != position}
    for top, bottom in itertools.permutations(numbers, 2):
        is_off = _mismatches(reader, position, numbers[top], numbers[bottom])
        is_other_disease = words.OTHER_DISEASES.appear_in(reader.header.names[top])
        if is_off is not None and not is_off.any() and not is_other_disease:
            return top, bottom
    return None
