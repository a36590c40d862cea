"""The positives and the tested of rows that are groups, however they were published."""

from collections.abc import Callable

import numpy as np

from jaxecho.surveys.codes import codes_apart
from jaxecho.surveys.reading import scales, values, words
from jaxecho.surveys.reading.checks.percentages import check_percentages, percentage_columns
from jaxecho.surveys.reading.group_columns import is_percentage
from jaxecho.surveys.reading.interpret import Interpreter
from jaxecho.surveys.reading.prevalences import positives_from

_FAR_APART = 3
_NINES = (999, 9999, 99999)


def hosts_in(reader: Interpreter, slot: int) -> np.ndarray:
    """A number of hosts for each row. A percentage in brackets after it is passed over."""
    hosts = reader.numbers(slot, _or_zero(reader, lambda cell: values.without_share(cell)[0]))
    if (multiple := _multiple(reader, slot)) > 1:
        reader.notes.append(
            f"{reader.name(slot)} is multiplied by {multiple:,.0f}; --in-thousands none overrides."
        )
        hosts = np.round(hosts * multiple)
    is_wrong = (hosts < 0) | (hosts > np.floor(hosts))
    reader.refuse(
        is_wrong,
        f"the number of hosts in {reader.name(slot)} must be whole and not negative. If it is a "
        "percentage, use --prevalence with --tested. If it is in thousands, use --in-thousands. If "
        "it is a code, name it with --missing.",
    )
    return hosts


def _or_zero(reader: Interpreter, pick: Callable[[object], object]) -> Callable[[object], object]:
    """As `pick`, but 0 for "nil" and for the user's own codes for none."""

    def read(cell: object) -> object:
        is_word = words.NOTHING.is_all_of(str(cell)) and values.plain(cell) != "none"
        is_zero = is_word or reader.request.negative_codes & values.spellings(cell)
        return 0 if is_zero and not values.is_numeric(cell) else pick(cell)

    return read


def _multiple(reader: Interpreter, slot: int) -> float:
    position, header = reader.roles[slot][1], reader.header
    if "in_thousands" in reader.request.columns:
        return 1000 if position in reader.columns.given("in_thousands") else 1
    sizes = reader.columns.of("tested", "positive", "negative")
    stated = {at: scales.multiple(reader.body.headings[at]) for at in {position, *sizes}}
    titles = [(line, text) for line, text in reader.remarks if not text.startswith("#")]
    for line, text in titles if max(stated.values()) == 1 and position in sizes else ():
        if scales.multiple(text) == 1000 and not scales.is_rate(text):
            raise reader.origin.error(
                line,
                "it speaks of thousands. Name the columns that are in thousands, as in "
                f"--in-thousands {header.argument(*sizes)}, or use --in-thousands none.",
            )
    return stated[position]


def positive_and_tested(reader: Interpreter) -> tuple[np.ndarray, np.ndarray]:
    if fractions := reader.slots("fraction"):
        slot = fractions[0]
        positive, tested = (reader.numbers(slot, lambda c, n=n: _part(c, n)) for n in (0, 1))  # type: ignore[misc]
    elif reader.slots("prevalence"):
        (slot,), tested = reader.slots("prevalence"), hosts_in(reader, reader.slots("tested")[0])
        bare = _or_zero(reader, lambda c: c.strip(" %‰") if isinstance(c, str) else c)
        given = _with_gaps_settled(reader, slot, reader.numbers(slot, bare), tested)
        return positives_from(reader, slot, given, tested), tested
    else:
        slot, other = reader.slots("positive")[0], reader.slots("tested", "negative")[0]
        tested = hosts_in(reader, other)
        positive = _with_gaps_settled(reader, slot, hosts_in(reader, slot), tested)
        _check_codes(reader, slot, positive, tested)
        if reader.slots("negative"):
            tested = positive + _with_gaps_settled(reader, other, tested, positive)
    reader.refuse(positive > tested, "more hosts are positive than were tested.")
    _check_brackets(reader, slot, positive, tested)
    _check_negatives(reader, positive, tested)
    check_percentages(reader, positive, tested)
    return positive, tested


def _with_gaps_settled(
    reader: Interpreter, slot: int, numbers: np.ndarray, tested: np.ndarray
) -> np.ndarray:
    """Where animals were tested, a dash or an empty cell may mean that none was positive."""
    name, cells = reader.name(slot), reader.body.column(reader.roles[slot][1])
    texts = np.array(
        ["?" if reader.request.is_coded_missing(c) else values.clean(c) for c in cells]
    )
    is_gap = np.isnan(numbers) & (tested > 0) & np.isin(texts, ["", *values.DASHES])
    has_zeros = (numbers == 0).any()
    witnesses = {at: reader.rough_numbers(at) for at in percentage_columns(reader)[:1]}
    witnesses |= {at: tested - reader.rough_numbers(at) for at in _unused_negatives(reader)}
    for position, shown in witnesses.items() if reader.slots("positive") == [slot] else ():
        if (is_zero := is_gap & (shown == 0)).any():
            lines = reader.origin.rows(reader.line[is_zero].tolist())
            witness = reader.header.quoted([position])
            reader.notes.append(f"{name} is read as 0 where {witness} shows none: {lines}.")
        numbers, is_gap = np.where(is_zero, 0, numbers), is_gap & ~is_zero & ~(shown > 0)
    if (is_dash := is_gap & (texts != "")).any():
        dash = texts[is_dash][0]
        given = f" {dash}" if dash == "-" else f"={dash}"
        reader.refuse(
            is_dash,
            f"'{dash}' in {name} may mean none, or not known. Say which with "
            f"--negative-code{given} or --missing{given}.",
        )
    if is_gap.any() and not has_zeros:
        reader.refuse(
            is_gap & (not reader.slots("cysts", "mean_cysts")),
            f"{name} has gaps and no zeros, so an empty cell may mean none, or not known. Say "
            'which with --negative-code "" or --missing "".',
        )
        reader.notes.append(f"{name} has gaps and no zeros. If a gap means 0, fill it in.")
    return numbers


def _check_codes(reader: Interpreter, slot: int, positive: np.ndarray, tested: np.ndarray) -> None:
    codes = [code for code in codes_apart(positive, _FAR_APART) if code >= 777]
    with np.errstate(invalid="ignore", divide="ignore"):
        is_code, share = np.isin(positive, codes), positive / tested
    is_code &= share > np.nanmax(share[~is_code], initial=0)
    is_code |= (positive == tested) & np.isin(positive, _NINES)
    reader.refuse_codes(slot, positive, is_code)
    for other in reader.slots("tested"):
        codes = [code for code in codes_apart(tested, _FAR_APART) if code in _NINES]
        reader.refuse_codes(other, tested, np.isin(tested, codes))
    reader.notes += [
        f"{code:g} {role} is read as real. If it is a code, use --missing {code:g}."
        for role, numbers in (("tested", tested), ("positive", positive))
        for code in codes_apart(numbers, _FAR_APART)
        if code >= 99
    ]


def _check_negatives(reader: Interpreter, positive: np.ndarray, tested: np.ndarray) -> None:
    for position in _unused_negatives(reader):
        if (is_off := np.abs(positive + reader.rough_numbers(position) - tested) > 0).any():
            reader.notes.append(
                f"The positives and {reader.header.quoted([position])} do not add up to the tested "
                f"in {reader.origin.rows(reader.line[is_off].tolist())}. If the rest had no "
                f"result, use --negative {reader.header.argument(position)}."
            )


def _unused_negatives(reader: Interpreter) -> list[int]:
    columns = reader.columns
    named = columns.unused(reader.header.like(words.NEGATIVE)) if reader.slots("tested") else []
    return [at for at in named if columns.is_whole(at) and not is_percentage(columns, at)][:1]


def _check_brackets(
    reader: Interpreter, slot: int, positive: np.ndarray, tested: np.ndarray
) -> None:
    percent = reader.parse(slot, lambda cell: (values.without_share(cell)[1],) * 2)[0]
    with np.errstate(invalid="ignore", divide="ignore"):
        is_off = np.abs(100 * positive / tested - percent) > 1
        is_reversed = not (np.abs(100 * percent / tested - positive) > 1).any()
    if is_off.any() and not abs(np.nansum(percent) - 100) < 2:
        reader.refuse(
            is_off & is_reversed,
            f"{reader.name(slot)} seems to give the percentage first, and the number in "
            "brackets. Put the number first.",
        )
        where = reader.origin.rows(reader.line[is_off].tolist())
        reader.notes.append(f"The percentage in brackets is not positive over tested in {where}.")


def _part(cell: object, number: int) -> object:
    if values.is_missing(cell):
        return None
    if (parts := values.fraction(cell)) is None:
        raise values.BadCell("is not positive over tested, such as 6/46.")
    return parts[number]
