"""Choose the columns of a table of records."""

import functools

from jaxecho.errors import InputError
from jaxecho.messages import Message, sentences
from jaxecho.surveys.dog_samples import dog_sample
from jaxecho.surveys.reading import periods, scales, values, words
from jaxecho.surveys.reading.age_columns import choose_age
from jaxecho.surveys.reading.columns import Columns
from jaxecho.surveys.reading.group_columns import choose_groups, numbers_tested
from jaxecho.surveys.reading.request import CYST_ROLES

_NOT_CYSTS = words.Words("fertile viable size diameter weight worm worms egg eggs")
_INTENSITY = words.Words("intensity intensidad")
_MEASURES = words.POSITIVE | words.CONDEMNED | words.PERCENT
_GROUP_NAMES = ("group", "dog group", "herd")
_DOGS_PER_FARM = (
    "dogs per farm",
    "dogs tested per farm",
    "dogs per household",
    "perros por predio",
    "perros por establecimiento",
    "perros por hogar",
    "每户犬数",
    "每场犬数",
)


def host_named(text: str) -> str | None:
    if words.DOG.match_whole(text):
        return "dog"
    return "sheep" if words.SHEEP.match_whole(text) else None


def only_host(columns: Columns) -> str | None:
    """The host, such as "dog" or "farm", if the user gave that in place of a column of hosts."""
    name = next(iter(columns.request.names("host")), "")
    is_sample = dog_sample(name) and not columns.header.named(name)
    return name if is_sample else host_named(name)


def choose_record_columns(columns: Columns) -> None:
    _choose_labels(columns)
    _choose_cysts(columns)
    _choose_results(columns)
    _choose_time(columns)
    _choose_stage(columns)
    if columns.of("place"):
        columns.take("dogs", filter(columns.is_numeric, columns.header.named("dogs")))


def _choose_labels(columns: Columns) -> None:
    """The columns of places, dates, ages, hosts and tests."""
    header = columns.header
    request = columns.request
    columns.take("place", header.named("place"))
    columns.take("dogs_per_farm", [i for name in _DOGS_PER_FARM for i in header.named(name)])
    years = header.like(words.YEAR, words.AGE | words.BIRTH | words.DOSING | _MEASURES)
    columns.take("year", [i for i in years if words.YEAR.match_whole(header.names[i])][:1] or years)
    days = words.UNITS["days"]
    dosing = {i: header.names[i] for i in header.like(words.DOSING)}
    since = [i for i, name in dosing.items() if days.appear_in(name) or "since" in name.lower()]
    columns.take("days_since_dosing", since)
    if not columns.of("year") and "year" not in request.columns:
        named = columns.unused(header.like(words.PERIOD | words.MONTH | words.QUARTER, words.AGE))
        columns.take("year", [i for i in named if _holds_periods(columns, i)][:1])
    if columns.of("year"):
        columns.take("month", parts_of_a_year(columns)[:1])
    choose_age(columns)
    positions = range(len(header.names))
    holds_hosts = [i for i in positions if any(map(host_named, set(columns.texts(i))))]
    if len(holds_hosts) > 1:  # "lamb" and "ewe" may be in a column of their own
        holds_hosts = [i for i in holds_hosts if not _holds_stages(columns, i)] or holds_hosts
    named = [i for i in header.like(words.SPECIES) if not columns.is_numeric(i)]
    if not only_host(columns) and not columns.take("host", holds_hosts or named):
        fault = Message("read_records.no_host_column", columns=header.quoted())
        advice = Message("people_fit.table_of_people") if header.like(words.POPULATION) else ""
        raise InputError(sentences(fault, advice) if advice else fault)
    columns.take("group", [i for name in _GROUP_NAMES for i in header.named(name)])
    tests = [i for i in header.like(words.TEST, words.STATUS) if not columns.is_numeric(i)]
    columns.take("test", tests)


def _choose_cysts(columns: Columns) -> None:
    header = columns.header
    numeric = filter(columns.is_numeric, columns.unused(header.like(words.COUNT, _NOT_CYSTS)))
    cysts = [i for i in numeric if i not in columns.given("positive") + columns.given("tested")]
    for role in CYST_ROLES:
        is_settled = columns.of(*CYST_ROLES) or columns.request.columns.keys() & CYST_ROLES
        usual = [i for i in cysts if _cyst_role(header.names[i]) == role]
        columns.take(role, [] if is_settled else usual)


def _choose_results(columns: Columns) -> None:
    """Numbers positive and tested; or else cysts and tested; or else each animal's result."""
    header = columns.header
    if choose_groups(columns, is_expected=True):
        return
    if columns.of("cysts", "mean_cysts") and columns.take("tested", header.like(words.TESTED)):
        _refuse_ambiguous_cysts(columns)
        return
    usual = header.like(words.STATUS | words.POSITIVE, words.FLOCKS | words.WEIGHT_OR_MONEY)
    if not (results := columns.given("positive") or columns.unused(usual)):
        fault = Message("read_records.no_results", columns=header.quoted())
        advice = Message("people_fit.table_of_people") if header.like(words.POPULATION) else ""
        raise InputError(sentences(fault, _suggested_columns(columns), advice))
    columns.add("status", header.only(results, "positive"))


def _cyst_role(name: str) -> str | None:
    is_mean = words.MEAN.appear_in(name) or "per" in words.normalise(name).split()
    if _INTENSITY.appear_in(name) or (is_mean and words.PER_INFECTED.appear_in(name)):
        return "cysts_per_infected"
    of_animals = words.POSITIVE | words.EXAMINED | words.HOSTS | words.CONDEMNED | words.WITH
    if scales.is_rate(name) or (words.PEOPLE | words.OTHER_DISEASES).appear_in(name):
        return None
    # "Hydatid" alone heads a number of animals, as "Fluke" does beside it.
    is_disease = words.ECHINOCOCCUS.appear_in(name) and not words.CYSTS.appear_in(name)
    if is_mean:
        return "mean_cysts"
    return None if of_animals.appear_in(name) or is_disease else "cysts"


def _refuse_ambiguous_cysts(columns: Columns) -> None:
    """With no positives beside them, "cysts" that never exceed the tested may be animals."""
    header = columns.header
    tested = columns.of("tested")[0]
    for cysts in () if "cysts" in columns.request.columns else columns.of("cysts"):
        if columns.largest(tested) > 1 and not columns.exceeds(cysts, tested):
            names = {"column": header.quoted([cysts]), "argument": header.argument(cysts)}
            raise InputError(Message("read_records.cysts_or_animals", **names))


def _suggested_columns(columns: Columns) -> str:
    """A sentence that offers columns of positives and of tested, if two are likely."""
    header = columns.header
    tested = numbers_tested(columns)
    positive = columns.unused(header.like(words.ECHINOCOCCUS, words.PEOPLE))
    if len(tested) != 1 or not positive:
        return ""
    arguments = {"positive": header.argument(positive[0]), "tested": header.argument(*tested)}
    return Message("read_records.likely_columns", **arguments)


def _holds_periods(columns: Columns, position: int) -> bool:
    """Whether most of its cells are years or dates of the calendar."""
    texts = columns.texts(position)
    first, last = periods.CALENDAR
    reader = periods.PeriodReader(texts, "ym")
    reader.day_order = reader.day_order or "dmy"
    cell_periods = filter(None, map(functools.cache(reader.read_or_none), texts))
    return 2 * sum(first < period.start < last for period in cell_periods) > len(texts)


def parts_of_a_year(columns: Columns) -> list[int]:
    """The columns of months, and then of quarters, halves or seasons that name them."""
    header = columns.header
    unless = words.AGE | words.BIRTH | words.DOSING | _MEASURES | words.TESTED | words.HOSTS
    positions = []
    for usual in (words.MONTH, words.WEEK | words.QUARTER | words.HALF_YEAR | words.PERIOD):
        for i in columns.unused(header.like(usual, unless)):
            name = header.names[i]
            texts = columns.texts(i)
            readable = sum(periods.part_named(text, name) is not None for text in texts)
            is_named = words.MONTH.match_whole(name) and bool(texts)
            if (len(name) > 1 or not name.isascii()) and (is_named or 2 * readable > len(texts)):
                positions.append(i)
    return positions


def _choose_dates(columns: Columns) -> None:
    """A group's date says more than its year. Single animals are gathered by their year."""
    if columns.of("month", "status") or "month" in columns.request.columns:
        return
    header = columns.header
    for i in columns.unused(header.like(words.YEAR, words.BIRTH | words.DOSING)):
        reader = periods.PeriodReader(header.column(i), columns.request.date_order or "ym")
        dated = [reader.read_or_none(cell) for cell in header.column(i)]
        years = [period.start // 1 if period else -1 for period in dated]
        if not columns.is_whole(i) and (columns.numbers(columns.of("year")[0]) == years).all():
            columns.add("month", i)
            return


def _choose_time(columns: Columns) -> None:
    """Add dates to a column of years; or, if no heading names one, recognise it by its values."""
    header = columns.header
    if columns.of("year"):
        _choose_dates(columns)
    if columns.of("year") or "year" in columns.request.columns:
        return
    unless = words.BIRTH | words.DOSING | words.ANIMALS | words.TESTED | words.IDENTITY
    others = [i for i in columns.others() if not unless.appear_in(header.names[i])]
    dated = [i for i in others if _holds_periods(columns, i)]
    named = columns.unused(header.like(words.PERIOD | words.MONTH | words.OCCASION, words.AGE))
    if len(dated) == 1 and not columns.is_whole(dated[0]):
        columns.add("year", *dated)
    elif dated := dated or [i for i in named if len(set(columns.texts(i))) > 1]:
        names = {"columns": header.quoted(dated), "argument": header.argument(dated[0])}
        raise InputError(Message("read_records.possible_year_columns", **names))


def _holds_stages(columns: Columns, position: int) -> bool:
    stages = words.YOUNG_SHEEP | words.ADULT_SHEEP
    return any(map(stages.appear_in, set(columns.texts(position))))


def _choose_stage(columns: Columns) -> None:
    """A column that tells lambs from ewes, which may be that of the hosts."""
    classes = columns.request.dentition.keys()
    for position in [*columns.others(), *columns.of("host", "group")]:
        texts = set(columns.texts(position))
        is_short = all(len(text.split()) <= 3 for text in texts)
        has_stages = _holds_stages(columns, position) or any(map(words.YOUNG.match_whole, texts))
        has_classes = classes & texts and not any(map(values.is_numeric, texts))
        if (is_short and has_stages) or has_classes:
            columns.add("stage", position)
            return
