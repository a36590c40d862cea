"""The positives and the tested of rows that are groups, however they were published."""

from collections.abc import Callable

import numpy as np

from jaxecho.messages import Message
from jaxecho.surveys.codes import outlying_codes
from jaxecho.surveys.reading import scales, values, words
from jaxecho.surveys.reading.checks.percentages import check_percentages, percentage_columns
from jaxecho.surveys.reading.group_columns import is_percentage
from jaxecho.surveys.reading.interpret import TableReader

_NINES = (999, 9999, 99999)
_LEAST_REFUSED_CODE, _LEAST_NOTED_CODE = 777, 99  # a smaller number could well be a real count


def host_counts(reader: TableReader, slot: int) -> np.ndarray:
    """A number of hosts for each row. A percentage in brackets after it is passed over."""
    hosts = reader.numbers(slot, _or_zero(reader, lambda cell: values.split_percentage(cell)[0]))
    name = reader.name(slot)
    if (multiplier := _unit_multiplier(reader, slot)) > 1:
        reader.notes.append(Message("table_cells.multiplied", column=name, multiple=multiplier))
        hosts = np.round(hosts * multiplier)
    is_wrong = (hosts < 0) | (hosts > np.floor(hosts))
    reader.refuse(is_wrong, Message("table_cells.hosts_not_whole", column=name))
    return hosts


def _or_zero(reader: TableReader, pick: Callable[[object], object]) -> Callable[[object], object]:
    """Wrap `pick` to give 0 for "nil" or a --negative-code. "None" may be Python's gap, not 0."""

    def read(cell: object) -> object:
        is_word = words.NOTHING.match_whole(str(cell)) and values.plain(cell) != "none"
        is_zero = is_word or reader.request.negative_codes & values.spellings(cell)
        return 0 if is_zero and not values.is_numeric(cell) else pick(cell)

    return read


def _unit_multiplier(reader: TableReader, slot: int) -> float:
    """The hosts that 1 stands for, such as 1000. Thousands stated only in a title are refused."""
    position = reader.positions[slot]
    if "in_thousands" in reader.request.columns:
        return 1000 if position in reader.columns.given("in_thousands") else 1
    sizes = reader.columns.of("tested", "positive", "negative")
    stated = {i: scales.stated_multiplier(reader.body.headings[i]) for i in {position, *sizes}}
    if max(stated.values()) != 1 or position not in sizes:
        return stated[position]
    for line, text in reader.remarks:
        is_title = not text.startswith("#")
        if is_title and scales.stated_multiplier(text) == 1000 and not scales.is_rate(text):
            message = Message("table_cells.in_thousands", columns=reader.header.argument(*sizes))
            raise reader.origin.error(line, message)
    return stated[position]


def positive_and_tested(reader: TableReader) -> tuple[np.ndarray, np.ndarray]:
    if fractions := reader.slots("fraction"):
        slot = fractions[0]
        positive = reader.numbers(slot, lambda cell: _fraction(cell)[0])
        tested = reader.numbers(slot, lambda cell: _fraction(cell)[1])
    elif reader.slots("prevalence"):
        (slot,) = reader.slots("prevalence")
        tested = host_counts(reader, reader.slots("tested")[0])
        bare = _or_zero(reader, lambda c: c.strip(" %‰") if isinstance(c, str) else c)
        rates = _resolve_gaps(reader, slot, reader.numbers(slot, bare), tested)
        return _positives_from(reader, slot, rates, tested), tested
    else:
        slot = reader.slots("positive")[0]
        other_slot = reader.slots("tested", "negative")[0]
        tested = tested_or_negative = host_counts(reader, other_slot)
        positive = _resolve_gaps(reader, slot, host_counts(reader, slot), tested_or_negative)
        _check_codes(reader, slot, positive, tested_or_negative)
        if reader.slots("negative"):
            negative = _resolve_gaps(reader, other_slot, tested_or_negative, positive)
            tested = positive + negative
    reader.refuse(positive > tested, Message("table_cells.more_positive_than_tested"))
    _check_brackets(reader, slot, positive, tested)
    _check_negatives(reader, positive, tested)
    check_percentages(reader, positive, tested)
    return positive, tested


def _resolve_gaps(
    reader: TableReader, slot: int, numbers: np.ndarray, hosts: np.ndarray
) -> np.ndarray:
    """`numbers`, with 0 for each blank or dash among the positives that another column shows is 0.

    A gap in a row with `hosts` that could mean either 0 or unknown is refused, or noted.
    """
    name = reader.name(slot)
    cells = reader.body.column(reader.positions[slot])
    is_coded = reader.request.is_coded_missing
    texts = np.array(["?" if is_coded(cell) else values.clean(cell) for cell in cells])
    is_gap = np.isnan(numbers) & (hosts > 0) & np.isin(texts, ["", *values.DASHES])
    has_zeros = (numbers == 0).any()
    implied_by = {}
    if reader.slots("positive") == [slot]:
        implied_by = {i: reader.rough_numbers(i) for i in percentage_columns(reader)[:1]}
        implied_by |= {i: hosts - reader.rough_numbers(i) for i in _unused_negatives(reader)}
    for position, implied in implied_by.items():
        if (is_zero := is_gap & (implied == 0)).any():
            fields = {"other": reader.header.quoted([position]), "rows": reader.rows_where(is_zero)}
            reader.notes.append(Message("table_cells.gap_is_zero", column=name, **fields))
        numbers = np.where(is_zero, 0, numbers)
        is_gap = is_gap & ~is_zero & ~(implied > 0)
    if (is_dash := is_gap & (texts != "")).any():
        dash = texts[is_dash][0]
        argument = f" {dash}" if dash == "-" else f"={dash}"  # as it must follow --missing
        reader.refuse(is_dash, Message("table_cells.dash", dash=dash, column=name, value=argument))
    if is_gap.any() and not has_zeros:
        if not reader.slots("cysts", "mean_cysts"):
            reader.refuse(is_gap, Message("table_cells.gaps_in_doubt", column=name))
        reader.notes.append(Message("table_cells.gaps_without_zeros", column=name))
    return numbers


def _check_codes(reader: TableReader, slot: int, positive: np.ndarray, tested: np.ndarray) -> None:
    """Refuse or note likely missing-value codes. `tested` may be a table's negatives instead."""
    codes = [code for code in outlying_codes(positive) if code >= _LEAST_REFUSED_CODE]
    with np.errstate(invalid="ignore", divide="ignore"):
        share = positive / tested
    is_code = np.isin(positive, codes)
    is_code &= share > np.nanmax(share[~is_code], initial=0)
    is_code |= (positive == tested) & np.isin(positive, _NINES)
    reader.refuse_codes(slot, positive, is_code)
    for other in reader.slots("tested"):
        codes = [code for code in outlying_codes(tested) if code in _NINES]
        reader.refuse_codes(other, tested, np.isin(tested, codes))
    reader.notes += [
        Message(f"table_cells.odd_number_{role}", value=code)
        for role, numbers in (("tested", tested), ("positive", positive))
        for code in outlying_codes(numbers)
        if code >= _LEAST_NOTED_CODE
    ]


def _check_negatives(reader: TableReader, positive: np.ndarray, tested: np.ndarray) -> None:
    for position in _unused_negatives(reader):
        if (is_off := np.abs(positive + reader.rough_numbers(position) - tested) > 0).any():
            fields = {"rows": reader.rows_where(is_off), "name": reader.header.argument(position)}
            column = reader.header.quoted([position])
            reader.notes.append(Message("table_checks.negatives_disagree", column=column, **fields))


def _unused_negatives(reader: TableReader) -> list[int]:
    columns = reader.columns
    named = columns.unused(reader.header.like(words.NEGATIVE)) if reader.slots("tested") else []
    return [i for i in named if columns.is_whole(i) and not is_percentage(columns, i)][:1]


def _check_brackets(
    reader: TableReader, slot: int, positive: np.ndarray, tested: np.ndarray
) -> None:
    """Compare each percentage in brackets, as in "6 (13.0)", with the row's counts."""
    percent = reader.parse_one(slot, lambda cell: values.split_percentage(cell)[1])
    with np.errstate(invalid="ignore", divide="ignore"):
        is_off = np.abs(100 * positive / tested - percent) > 1
        is_reversed = not (np.abs(100 * percent / tested - positive) > 1).any()
    if is_off.any() and not abs(np.nansum(percent) - 100) < 2:
        name = reader.name(slot)
        reader.refuse(is_off & is_reversed, Message("table_cells.percentage_first", column=name))
        rows = reader.rows_where(is_off)
        reader.notes.append(Message("table_checks.brackets_disagree", rows=rows))


def _fraction(cell: object) -> tuple[object, object]:
    if values.is_missing(cell):
        return None, None
    if (pair := values.fraction(cell)) is None:
        raise values.BadCell(Message("table_cells.not_a_fraction"))
    return pair


def _positives_from(
    reader: TableReader, slot: int, rates: np.ndarray, tested: np.ndarray
) -> np.ndarray:
    """The numbers positive, from a share, a percentage or a rate."""
    scale = _denominator(reader, slot, rates, tested)
    name = reader.name(slot)
    reader.refuse((rates < 0) | (rates > scale), Message("prevalences.impossible", column=name))
    # Some tables cut the last digit off, and do not round it.
    is_off = _misfit(rates, tested, scale) > 1.01 * scales.rounding_step(rates) + 1e-4
    reader.refuse(is_off, Message("prevalences.no_whole_number", column=name))
    kind = {1: "share", 100: "percentage"}.get(round(scale), "rate")
    reader.notes.append(Message(f"prevalences.from_{kind}", column=name, scale=scale))
    return np.round(rates * tested / scale)


def _misfit(rates: np.ndarray, tested: np.ndarray, scale: float) -> np.ndarray:
    """How far each rate is from the nearest that a whole number of hosts would give."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.abs(scale * np.round(rates * tested / scale) / tested - rates)


def _denominator(reader: TableReader, slot: int, rates: np.ndarray, tested: np.ndarray) -> float:
    """The number that stands for all hosts: 1 for a share, 100 for percent, and so on."""
    position = reader.positions[slot]
    name = reader.name(slot)
    grid = reader.header.grid
    heading = f"{reader.body.headings[position]} {grid.labels.get(position, '')}"
    if reader.request.prevalence_per:
        return reader.request.prevalence_per
    for sign, scale in (("%", 100), ("‰", 1000)):
        if sign in "".join(reader.texts(slot)):
            return scale
    # A workbook holds a cell that shows 13% as 0.13.
    if grid.shown_as_percent and position in grid.shown_as_percent:
        return 1
    if stated := scales.stated_denominator(heading):
        return stated
    says_percent = "%" in heading or scales.PERCENT.appear_in(heading)
    titles = " ".join(text for _, text in reader.remarks)
    if not says_percent and (in_title := scales.stated_denominator(titles)) and in_title != 100:
        raise reader.error(Message("prevalences.scale_in_title", scale=in_title, column=name))
    slack = 0.51 * scales.rounding_step(rates) + 1e-9
    largest = np.nanmax(rates, initial=0)
    possible = [scale for scale in (100, 1) if not (_misfit(rates, tested, scale) > slack).any()]
    is_bare_rate = scales.RATE.appear_in(heading) and not says_percent
    if is_bare_rate and largest > 1 and not (_misfit(rates, tested, 1000) > slack).any():
        raise reader.error(Message("prevalences.rate_without_scale", column=name))
    if largest > 1 or not largest:
        return 100
    if says_percent and grid.sheet is None and ("%" in heading or possible != [1]):
        return 100
    if len(possible) < 2:
        return possible[0] if possible else 1
    if says_percent and grid.shown_as_percent is not None:  # formats are known, and this has no %
        return 100
    if scales.SHARE.appear_in(heading) and not says_percent:
        return 1
    raise reader.error(
        Message("prevalences.unknown_scale", column=name, number=largest, percentage=100 * largest)
    )
