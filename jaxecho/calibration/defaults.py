"""The quantities that only a study of records has, and the published values that it falls back on.

A scenario's keys declare their own priors. All are meant to be wide enough for anywhere, and
docs/records.md gives their grounds.
"""

import functools

from jaxecho.models.published_values import published_model
from jaxecho.transmission.declarations import Key, keys_of
from jaxecho.transmission.measures.registry import BUILT_IN

_PT, _CS, _SHEEP = (
    published_model(name, country="Kazakhstan").parameters for name in ("PT", "CS", "MP/ztnb")
)
PUBLISHED_DOGS = {"PT": _PT, "CS": _CS}
PUBLISHED_BURDEN = {name: _PT[name] for name in ("log_mean", "log_sd")}
"""For dogs of any other model."""
PUBLISHED_LIVESTOCK = {**_SHEEP, "contact_shape": _SHEEP["rate_shape"]}
PUBLISHED_FERTILITY = published_model("fertility", country="Kyrgyzstan").parameters

_sd = functools.partial(Key, "number", highest=10)
PRESSURE = Key(
    "number",
    "the clumps that a sheep swallowed in a year before control",
    highest=1e4,
    prior="lognormal(-0.7, 1.5)",
)
STUDY_QUANTITIES = {
    "dog_prevalence": Key("share", "before any control", prior="beta(1, 2)"),
    "infection_pressure": PRESSURE,
    "survey_sd": _sd("of each record's own effect on the logit", prior="lognormal(-1.2, 0.5)"),
    "drift_sd": Key(
        "number",
        "of a year's drift in the log of transmission",
        highest=0.5,
        prior="lognormal(-2.5, 0.5)",
        usual=0.0,
    ),
}
PLACE_SD = {
    "dog_prevalence": _sd(
        "on the logit of the prevalence that a place's own carcasses would give before control",
        prior="lognormal(-0.5, 0.6)",
    ),
    "infection_pressure": _sd("on the log of its contact rate", prior="lognormal(-1, 0.6)"),
    "coverage": _sd("on the logit of each estimated share", prior="lognormal(0.3, 0.7)"),
    "incidence": _sd("on the log of its people's incidence", prior="lognormal(-0.5, 0.6)"),
}
"""The standard deviations of the places' effects."""
OFFTAKE = Key("share", "of the flock that is slaughtered each year", prior="beta(4, 7)")

SHARE_PRIORS = {name: key.prior for kind in BUILT_IN for name, key in keys_of(kind).items()}
ANY_SHARE = "beta(1.5, 1.5)"
"""A user's measure cannot declare a prior, so a required share of it has one by name, or this."""

ACCURACY = {
    "sensitivity": Key("share", "of the infected that test positive", default=1.0),
    "specificity": Key("share", "of the uninfected that test negative", default=1.0),
    "youngest_cyst": Key("years", "the age below which cysts are missed", highest=10, default=0.0),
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
