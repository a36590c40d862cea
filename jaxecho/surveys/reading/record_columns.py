"""Choose the columns of a table of records."""

from jaxecho.errors import InputError
from jaxecho.surveys.reading import words
from jaxecho.surveys.reading.age_columns import choose_age
from jaxecho.surveys.reading.columns import Columns
from jaxecho.surveys.reading.group_columns import choose_groups
from jaxecho.surveys.reading.request import Request

CYST_ROLES = ("cysts", "mean_cysts", "cysts_per_infected")

_NOT_CYSTS = words.Words("fertile viable size diameter weight worm worms egg eggs")
_GROUP_NAMES = ("group", "dog group", "herd")


def host_named(text: str) -> str | None:
    return "dog" if words.DOG.is_all_of(text) else "sheep" if words.SHEEP.is_all_of(text) else None


def only_host(request: Request) -> str | None:
    return next(map(host_named, request.names("host")), None)


def choose_record_columns(columns: Columns) -> None:
    _choose_records(columns)
    if columns.of("place"):
        columns.take("dogs", filter(columns.is_numeric, columns.header.named("dogs")))


def _choose_records(columns: Columns) -> None:
    header, request = columns.header, columns.request
    every = range(len(header.names))
    columns.take("place", header.named("place"))
    years = header.like(words.YEAR, words.AGE | words.BIRTH | words.DOSING)
    columns.take("year", [i for i in years if words.YEAR.is_all_of(header.names[i])][:1] or years)
    columns.take(
        "days_since_dosing",
        [
            i
            for i in header.like(words.DOSING)
            if words.UNITS["days"].appear_in(header.names[i]) or "since" in header.names[i].lower()
        ],
    )
    choose_age(columns)
    holds_hosts = [i for i in every if any(map(host_named, columns.texts(i)))]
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
            return
        results = columns.given("positive") or columns.unused(
            header.like(words.STATUS | words.POSITIVE)
        )
        if not results:
            raise InputError(
                f"it needs the numbers positive and tested. Choose from {header.quoted()} with "
                "--positive and --tested."
            )
        columns.add("status", header.only(results, "positive"))


def _cyst_role(name: str) -> str | None:
    is_mean = words.MEAN.appear_in(name) or "per" in words.normalise(name).split()
    if words.Words("intensity intensidad").appear_in(name) or (
        is_mean and words.PER_INFECTED.appear_in(name)
    ):
        return "cysts_per_infected"
    if (words.POSITIVE | words.EXAMINED | words.HOSTS).appear_in(name) and not is_mean:
        return None
    return "mean_cysts" if is_mean else None if "with" in name.lower() else "cysts"
