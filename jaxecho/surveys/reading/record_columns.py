"""Choose the columns of a table of records."""

from jaxecho.errors import InputError
from jaxecho.surveys.reading import periods, scales, values, words
from jaxecho.surveys.reading.age_columns import choose_age
from jaxecho.surveys.reading.columns import Columns
from jaxecho.surveys.reading.group_columns import choose_groups, numbers_tested
from jaxecho.surveys.reading.request import Request

CYST_ROLES = ("cysts", "mean_cysts", "cysts_per_infected")

_NOT_CYSTS = words.Words("fertile viable size diameter weight worm worms egg eggs")
_MEASURES = words.POSITIVE | words.CONDEMNED | words.PERCENT
_GROUP_NAMES = ("group", "dog group", "herd")


def host_named(text: str) -> str | None:
    return "dog" if words.DOG.is_all_of(text) else "sheep" if words.SHEEP.is_all_of(text) else None


def only_host(request: Request) -> str | None:
    return next(map(host_named, request.names("host")), None)


def choose_record_columns(columns: Columns) -> None:
    _choose_records(columns)
    _choose_time(columns)
    _choose_stage(columns)
    if columns.of("place"):
        columns.take("dogs", filter(columns.is_numeric, columns.header.named("dogs")))


def _choose_records(columns: Columns) -> None:
    header, request = columns.header, columns.request
    every = range(len(header.names))
    columns.take("place", header.named("place"))
    years = header.like(words.YEAR, words.AGE | words.BIRTH | words.DOSING | _MEASURES)
    columns.take("year", [i for i in years if words.YEAR.is_all_of(header.names[i])][:1] or years)
    columns.take(
        "days_since_dosing",
        [
            i
            for i in header.like(words.DOSING)
            if words.UNITS["days"].appear_in(header.names[i]) or "since" in header.names[i].lower()
        ],
    )
    if not columns.of("year") and "year" not in request.columns:
        named = columns.unused(header.like(words.PERIOD | words.MONTH | words.QUARTER, words.AGE))
        columns.take("year", [i for i in named if _holds_periods(columns, i)][:1])
    if columns.of("year"):
        columns.take("month", _parts_of_a_year(columns)[:1])
    choose_age(columns)
    holds_hosts = [i for i in every if any(map(host_named, set(columns.texts(i))))]
    if len(holds_hosts) > 1:  # "lamb" and "ewe" may be in a column of their own
        holds_hosts = [i for i in holds_hosts if not _holds_stages(columns, i)] or holds_hosts
    named = [i for i in header.like(words.SPECIES) if not columns.is_numeric(i)]
    if not only_host(request) and not columns.take("host", holds_hosts or named):
        raise InputError(
            f"no column names the host. Choose from {header.quoted()} with --host, or give the only"
            ' one, as in --host "dog".'
        )
    columns.take("group", [i for name in _GROUP_NAMES for i in header.named(name)])
    columns.take(
        "test", [i for i in header.like(words.TEST, words.STATUS) if not columns.is_numeric(i)]
    )

    cysts = [
        i for i in columns.unused(header.like(words.COUNT, _NOT_CYSTS)) if columns.is_numeric(i)
    ]
    cysts = [i for i in cysts if i not in columns.given("positive") + columns.given("tested")]
    if any(role in request.columns for role in CYST_ROLES):
        cysts = []
    for role in CYST_ROLES:
        columns.take(
            role,
            [
                i
                for i in cysts
                if _cyst_role(header.names[i]) == role and not columns.of(*CYST_ROLES)
            ],
        )
    if not choose_groups(columns, is_expected=True):
        if columns.of("cysts", "mean_cysts") and columns.take("tested", header.like(words.TESTED)):
            _doubt_cysts_alone(columns)
            return
        results = columns.given("positive") or columns.unused(
            header.like(words.STATUS | words.POSITIVE, words.FLOCKS | words.WEIGHT_OR_MONEY)
        )
        if not results:
            raise InputError(
                f"it needs the numbers positive and tested. Choose from {header.quoted()} with "
                f"--positive and --tested.{_likely_pair(columns)}"
            )
        columns.add("status", header.only(results, "positive"))


def _cyst_role(name: str) -> str | None:
    is_mean = words.MEAN.appear_in(name) or "per" in words.normalise(name).split()
    if words.Words("intensity intensidad").appear_in(name) or (
        is_mean and words.PER_INFECTED.appear_in(name)
    ):
        return "cysts_per_infected"
    of_animals = words.POSITIVE | words.EXAMINED | words.HOSTS | words.CONDEMNED | words.WITH
    if scales.is_rate(name) or (words.PEOPLE | words.OTHER_DISEASES).appear_in(name):
        return None
    # "Hydatid" alone heads a number of animals, as "Fluke" does beside it.
    is_disease = words.ECHINOCOCCUS.appear_in(name) and not words.CYSTS.appear_in(name)
    if is_mean:
        return "mean_cysts"
    return None if of_animals.appear_in(name) or is_disease else "cysts"


def _doubt_cysts_alone(columns: Columns) -> None:
    """With no positives beside them, "cysts" that never pass the tested may be animals."""
    header, tested = columns.header, columns.of("tested")[0]
    for cysts in () if "cysts" in columns.request.columns else columns.of("cysts"):
        if (
            columns.largest(tested) > 1
            and not (columns.numbers(cysts) > columns.numbers(tested)).any()
        ):
            name = header.argument(cysts)
            raise InputError(
                f"{header.quoted([cysts])} could be the animals that have cysts, or the cysts "
                f"themselves. Say which with --positive {name} or --cysts {name}."
            )


def _likely_pair(columns: Columns) -> str:
    header, tested = columns.header, numbers_tested(columns)
    ours = columns.unused(header.like(words.ECHINOCOCCUS, words.PEOPLE))
    if len(tested) != 1 or not ours:
        return ""
    return (
        f" This table looks like --positive {header.argument(ours[0])} --tested "
        f"{header.argument(*tested)}."
    )


def _holds_periods(columns: Columns, position: int) -> bool:
    """Whether most of its cells are years or dates of the calendar."""
    texts = columns.texts(position)
    reader, (first, last) = periods.PeriodReader(texts, "ym"), periods.CALENDAR
    reader.day_order = reader.day_order or "dmy"
    read = {text: reader.read_or_none(text) for text in set(texts)}
    dated = sum(
        period is not None and first < period.start < last for period in map(read.get, texts)
    )
    return 2 * dated > len(texts)


def _parts_of_a_year(columns: Columns) -> list[int]:
    """The columns of months, and then of quarters, halves or seasons that name them."""
    header, unless = columns.header, words.AGE | words.BIRTH | words.DOSING | _MEASURES
    positions = []
    for usual in (words.MONTH, words.WEEK | words.QUARTER | words.HALF_YEAR | words.PERIOD):
        for i in columns.unused(header.like(usual, unless | words.TESTED | words.HOSTS)):
            name, texts = header.names[i], columns.texts(i)
            parts = sum(periods.part_named(text, name) is not None for text in texts)
            is_named = words.MONTH.is_all_of(name) and bool(texts)
            if len(name) > 1 or not name.isascii():
                positions += [i] if is_named or 2 * parts > len(texts) else []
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
    """With no column that is named for it, the year may be known by its values."""
    header, others = columns.header, columns.others()
    if columns.of("year"):
        _choose_dates(columns)
    if columns.of("year") or "year" in columns.request.columns:
        return
    unless = words.BIRTH | words.DOSING | words.ANIMALS | words.TESTED | words.IDENTITY
    dated = [
        i for i in others if _holds_periods(columns, i) and not unless.appear_in(header.names[i])
    ]
    if len(dated) == 1 and not columns.is_whole(dated[0]):
        columns.add("year", *dated)
    elif dated := dated or [
        i
        for i in columns.unused(header.like(words.PERIOD | words.MONTH | words.OCCASION, words.AGE))
        if len(set(columns.texts(i))) > 1
    ]:
        raise InputError(
            f"{header.quoted(dated)} may say when the animals were tested. If so, use --year "
            f"{header.argument(dated[0])}. If all are of one time, use --year none."
        )


def _holds_stages(columns: Columns, position: int) -> bool:
    stages = words.YOUNG_SHEEP | words.ADULT_SHEEP
    return any(map(stages.appear_in, set(columns.texts(position))))


def _choose_stage(columns: Columns) -> None:
    """A column that tells lambs from ewes, which may be that of the hosts."""
    candidates = [*columns.others(), *columns.of("host", "group")]
    classes = columns.request.dentition.keys()
    for position in candidates:
        texts = set(columns.texts(position))
        is_short = all(len(text.split()) <= 3 for text in texts)
        if (
            is_short
            and (_holds_stages(columns, position) or any(map(words.YOUNG.is_all_of, texts)))
        ) or (classes & texts and not any(map(values.is_numeric, texts))):
            columns.add("stage", position)
            return
