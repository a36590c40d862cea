"""What may be estimated from records, with each one's range, default prior and usual value.

The priors are meant to be wide enough for anywhere. docs/records.md gives their grounds.
"""

from typing import NamedTuple

from jaxecho.models.published_values import published_model


class Quantity(NamedTuple):
    low: float
    high: float
    prior: str | None = None
    """By default. Without one, the quantity is estimated only if it is given a law."""
    usual: float | None = None
    """Taken where no prior is. Without one, the default prior holds even if the others are off."""
    is_time: bool = False


def _share(prior: str | None, usual: float | None = None) -> Quantity:
    return Quantity(0, 1, prior, usual)


_PT, _CS, _CLUMPS, _FERTILITY = (
    published_model(name, country="Kyrgyzstan" if name == "fertility" else "Kazakhstan").parameters
    for name in ("PT", "CS", "MP/ztnb", "fertility")
)

PRESSURE = Quantity(0, 1e4, "lognormal(-0.7, 1.5)")
OWN = {
    "dog_prevalence": _share("beta(1, 2)"),
    "infection_pressure": PRESSURE,
    "survey_sd": Quantity(0, 10, "lognormal(-1.2, 0.5)"),
}
PLACE_SD = {
    "dog_prevalence": Quantity(0, 10, "lognormal(-0.5, 0.6)"),
    "infection_pressure": Quantity(0, 10, "lognormal(-1, 0.6)"),
    "coverage": Quantity(0, 10, "lognormal(0.3, 0.7)"),
}
"""How much places differ: on the log of the pressure, and on the logit of the others."""
_LIFESPAN = Quantity(0.1, 30, "lognormal(1.1, 0.35)", 3.0, is_time=True)
DOGS = {
    "PT": {
        "mean_lifespan": _LIFESPAN,
        "log_mean": Quantity(-20, 30, None, _PT["log_mean"]),
        "log_sd": Quantity(0.4, 10, None, _PT["log_sd"]),
        "decay": Quantity(0.1, 1e3, "lognormal(2.18, 0.4)", _PT["decay"]),
    },
    "CS": {
        "mean_lifespan": _LIFESPAN,
        "log_mean": Quantity(-20, 30, None, _CS["log_mean"]),
        "log_sd": Quantity(0.4, 10, None, _CS["log_sd"]),
        "duration": Quantity(0, 10, "lognormal(-0.3, 0.4)", _CS["duration"], is_time=True),
    },
}
DOGS["GL"] = DOGS["PT"] | {
    # With many stages a worm lives as long as an infection of CS, and with one as long as in PT.
    "decay": Quantity(0.1, 1e3, "lognormal(1.3, 0.6)"),
    "stages": Quantity(0.1, 1e3),
}
DOG_GROUP = {
    "access": Quantity(0, 1e3, None, 1.0),
    "mean_lifespan": Quantity(0.1, 30, is_time=True),
}
LIVESTOCK = {
    "contact_shape": Quantity(0, 1e4, "lognormal(0, 0.7)", _CLUMPS["rate_shape"]),
    "clump_shape": Quantity(0, 1e4, None, _CLUMPS["clump_shape"]),
    "clump_scale": Quantity(0, 1e4, "lognormal(1.77, 0.8)", _CLUMPS["clump_scale"]),
}
CLUMP_SHARE = _share("beta(12, 1.5)", 0.9)
OFFTAKE = _share("beta(4, 7)")
HERD = {"carcass_factor": Quantity(0, 1e3, None, 1.0)}
FERTILITY = {
    "plateau": _share("beta(1.5, 3)", _FERTILITY["plateau"]),
    "onset": Quantity(0, 100, "lognormal(-2.1, 0.7)", _FERTILITY["onset"]),
    "growth": Quantity(0, 100, None, _FERTILITY["growth"]),
}
EGGS = {"lifetime": Quantity(0, 10, "lognormal(-1.8, 1)", 0.0, is_time=True)}

WITH_COUNTS = {
    "dogs": {
        "log_mean": "normal(5, 3)",
        "log_sd": "lognormal(1, 0.5)",
        "stages": "lognormal(0.7, 1)",
    },
    "sheep": {"clump_shape": "lognormal(-1, 1)"},
    "fertility": {"growth": "lognormal(0.3, 0.7)"},
}
"""Further default priors, for what only a survey of counts can tell."""

HISTORY = {
    "coverage": "beta(2, 1.5)",
    "share": "beta(1.5, 2)",
    "efficacy": "beta(40, 1)",
    "unreached": "beta(1, 9)",
    "follow_up": "beta(8, 2)",
    "infective": "beta(2, 8)",
}
ANY_SHARE = "beta(1.5, 1.5)"

ACCURACY = {
    "sensitivity": _share(None, 1.0),
    "specificity": _share(None, 1.0),
    "youngest_cyst": Quantity(0, 10, None, 0.0, is_time=True),
}
_POST_MORTEM = {"sensitivity": "beta(18, 2)", "youngest_cyst": "lognormal(-1, 0.6)"}
_ANTIGEN = {"sensitivity": "beta(6, 2)", "specificity": "beta(12, 1)"}
_PURGE = {"sensitivity": "beta(6, 2)"}
TESTS = {
    "pcr": {"sensitivity": "beta(10, 2)", "specificity": "beta(16, 1)"},
    "antigen": _ANTIGEN,
    "elisa": _ANTIGEN,
    "purg": _PURGE,
    "arecolin": _PURGE,
    "inspec": _POST_MORTEM,
    "abattoir": _POST_MORTEM,
    "ultras": {"sensitivity": "beta(10, 1.5)", "specificity": "beta(8, 2)"},
    "necrops": {},
}
"""Default priors for a test whose name holds one of these."""
