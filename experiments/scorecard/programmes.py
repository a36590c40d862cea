"""The real programmes of the scorecard, and all that is assumed of them.

These assumptions were fixed before anything was scored, and none is tuned.

- Where only a percentage was printed, 200 animals were tested. Most figures are from abstracts.
- There are 1,000 dogs and 10,000 sheep. The fit depends only on their ratio.
- A test has the default priors for its name, and a test that is not named is perfect.
- A coverage that was not reported has the default prior. So do offal pits and education, which are
  entered as `dispose-offal`. The removal of strays is left out.
- Where strays were tested apart, they are 30% of the dogs, and their access to offal is estimated.
- A year's survey comes before that year's first round.
- A programme is cut after each year with records but the last, once its baseline is complete.
"""

from typing import NamedTuple

COLUMNS = "year", "host", "age", "positive", "tested", "test", "days since dosing"
POPULATIONS = {"dogs": {"count": 1000}, "sheep": {"count": 10000}}
OWNED_AND_STRAY = [
    {"name": "owned", "share": 0.7},
    {"name": "stray", "share": 0.3, "access": "lognormal(0, 1)"},
]


class Programme(NamedTuple):
    source: str
    rows: list[tuple]
    history: list[dict]
    baseline: float
    """The last year of the baseline."""
    dog_groups: tuple[dict, ...] | list[dict] = ()

    @property
    def cuts(self) -> list[float]:
        return sorted({row[0] for row in self.rows if row[0] >= self.baseline})[:-1]

    @property
    def records(self) -> dict[str, list]:
        return dict(zip(COLUMNS, map(list, zip(*self.rows, strict=True)), strict=True))

    @property
    def tables(self) -> dict:
        return POPULATIONS | {"history": self.history, "dog_group": list(self.dog_groups)}


def counted(year, host, positive, tested, age="", test="", days="") -> tuple:
    return year, host, age, positive, tested, test, days


def percent(year, host, share, **details) -> tuple:
    return counted(year, host, round(2 * share), 200, **details)


def dosing(every, start, **keys) -> dict:
    return {"kind": "dose-dogs", "every": every, "start": start, **keys}


_HUTUBI_SHEEP = {
    0: {"1": (473, 569), "2": (136, 155), "3": (42, 46), "4": (113, 120), "5-7": (366, 382)},
    1: {"1": (4, 30)},
    2: {"1": (4, 30), "2": (5, 30)},
    3: {"1": (1, 30), "2": (1, 30), "3": (3, 30)},
}
_HUTUBI_DOGS = {0: (33, 178), 1: (5, 220), 2: (0, 119), 3: (0, 120)}
_MOROCCO = [percent(0, "owned", 35), percent(0, "stray", 60), percent(0, "sheep", 73, age="4")]
_TIBET = [dosing(0.2, 2017, stop=2017.9), dosing("1 month", 2018)]
_PURGE, _ANTIGEN = {"test": "arecoline"}, {"test": "coproantigen"}

PROGRAMMES = {
    "Hutubi": Programme(
        "Zhang and others 2009, doi:10.1371/journal.pntd.0000534",
        [counted(year, "dog", *counts) for year, counts in _HUTUBI_DOGS.items()]
        + [
            counted(year, "sheep", *counts, age=age)
            for year, by_age in _HUTUBI_SHEEP.items()
            for age, counts in by_age.items()
        ],
        [dosing("1 month", 0)],
        0,
    ),
    "Magallanes": Programme(
        "Álvarez and others 2021, doi:10.3390/parasitologia1040025; Eisenman and others 2023",
        [
            percent(1978, "dog", 68.5, **_PURGE),
            percent(1979, "dog", 60, **_PURGE),
            percent(1979, "sheep", 82, test="abattoir"),
            percent(2002, "dog", 1, **_PURGE),
            percent(2004, "dog", 0.5, **_PURGE),
            percent(2004, "sheep", 0.7, test="abattoir"),
            counted(2016, "dog", 23, 331, test="faecal PCR"),
        ],
        [dosing("6 weeks", 1979, stop=2004.2)],
        1979,
    ),
    "Río Negro": Programme(
        "Larrieu and others 2000, doi:10.1016/s0304-4017(99)00180-6, and 2015",
        [
            counted(1980, "dog", 210, 496, **_PURGE),
            percent(1981, "dog", 6, **_PURGE),
            percent(1984, "dog", 3.5, days="0-45", **_PURGE),
            percent(1984, "dog", 6.5, days="46-90", **_PURGE),
            percent(1996, "dog", 1, days="0-45", **_PURGE),
            percent(1996, "dog", 4, days="46-90", **_PURGE),
            percent(2009, "dog", 4.5, **_PURGE),
            percent(2009, "sheep", 56.5, age="6", test="necropsy"),
            percent(2015, "sheep", 21, age="6", test="necropsy"),
            percent(2017, "dog", 5.5, **_PURGE),
        ],
        [
            dosing("2 months", 1980, coverage="beta(26, 14)"),
            {"kind": "vaccinate-lambs", "age": "1 month", "doses": 2, "coverage": 0.83}
            | {"start": 2009, "stop": 2017},
        ],
        1980,
    ),
    # The sheep did not fall under dosing, so they are entered as they were.
    "Morocco, dosed": Programme(
        "Amarir and others 2021, doi:10.1371/journal.pntd.0009253, and 2020",
        [*_MOROCCO, percent(4, "owned", 12, days="121"), percent(4, "sheep", 73, age="4")],
        [dosing("4 months", 0, coverage=0.91, unreached=0, groups=["owned"])],
        0,
        OWNED_AND_STRAY,
    ),
    "Morocco, vaccinated": Programme(
        "the same",
        [*_MOROCCO, percent(4, "sheep", 9.4, age="4")],
        [{"kind": "vaccinate-lambs", "age": "2 months", "coverage": 0.9, "start": 0}],
        0,
        OWNED_AND_STRAY,
    ),
    "La Rioja": Programme(
        "Progress in control of cystic echinococcosis in La Rioja",
        [
            percent(1986, "dog", 7),
            percent(1986, "sheep", 82, age="4-6"),
            counted(2000, "dog", 1, 500),  # 0.2% needs at least 500
            percent(2000, "sheep", 20, age="4-6"),
        ],
        [dosing("45 days", 1986), {"kind": "dispose-offal", "start": 1986}],
        1986,
    ),
    "Wales": Programme(
        "Buishi and others 2005, Emerging Infectious Diseases 11:568",
        [
            percent(1983, "sheep", 23.5, test="abattoir"),
            percent(1989, "sheep", 10.5, test="abattoir"),
            percent(2002, "dog", 8.1, **_ANTIGEN),
        ],
        [dosing("6 weeks", 1983, stop=1989)],
        1983,
    ),
    # The clinics are taken to have been yearly.
    "Utah": Programme(
        "Great Basin Naturalist 43(1)",
        [
            percent(1972, "dog", 28.3, **_PURGE),
            percent(1972, "sheep", 13.2, test="abattoir"),
            percent(1979, "dog", 1, **_PURGE),
            percent(1981, "dog", 9.8, **_PURGE),
            percent(1981, "sheep", 2.8, test="abattoir"),
        ],
        [dosing(1, 1972), {"kind": "dispose-offal", "start": 1972}],
        1972,
    ),
    "Ganzi": Programme(
        "Yang and others, doi:10.1371/journal.pntd.0000426",
        [
            percent(2000, "owned", 50, **_ANTIGEN),
            percent(2000, "stray", 27, **_ANTIGEN),
            percent(2005, "owned", 17, **_ANTIGEN),
            percent(2005, "stray", 22, **_ANTIGEN),
        ],
        [dosing("6 months", 2000, groups=["owned"])],
        2000,
        OWNED_AND_STRAY,
    ),
    # An implant is taken as a dose every month, which misses a tenth of the dogs.
    "north Xinjiang": Programme(
        "a 2005 paper on slow-release praziquantel",
        [
            percent(0, "dog", 41.2),
            percent(0, "sheep", 44.8, age="1"),
            percent(4, "dog", 3),
            percent(4, "sheep", 10.7, age="1"),
        ],
        [dosing("1 month", 0, coverage=1, unreached=0.1)],
        0,
    ),
    # The counties of each prefecture are added up, so that one survey does not count 15 times.
    "Lhasa": Programme(
        "doi:10.1186/s40249-022-00987-9, Table 5",
        [counted(2016, "dog", 66, 1047, **_ANTIGEN), counted(2019, "dog", 0, 2620, **_ANTIGEN)],
        _TIBET,
        2016,
    ),
    "Changdu": Programme(
        "the same",
        [counted(2016, "dog", 41, 958, **_ANTIGEN), counted(2019, "dog", 45, 1088, **_ANTIGEN)],
        _TIBET,
        2016,
    ),
}
