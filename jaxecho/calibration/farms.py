"""A study's `[farms]`, for its records of farms with any positive dog."""

import dataclasses

import numpy as np

from jaxecho.calibration.design import hosts_of
from jaxecho.calibration.observations.dog_samples import kind_and_animals
from jaxecho.calibration.unknowns import Unknowns
from jaxecho.errors import InputError
from jaxecho.messages import Message
from jaxecho.numerics.clusters import LARGEST_CLUSTER
from jaxecho.surveys.dog_samples import FARM
from jaxecho.surveys.records import Records
from jaxecho.transmission.declarations import DeclaredTable, Key
from jaxecho.transmission.scenario.scenario import Scenario

FARM_KEYS = {
    "dogs_per_farm": Key(
        "number",
        "the mean number tested on a farm",
        lowest=1,
        highest=LARGEST_CLUSTER,
        absent="each row gives it",
    ),
    "correlation": Key(
        "share",
        "of infection between two dogs of one farm",
        highest=0.99,
        prior="beta(2, 4)",
        absent="estimated",
    ),
}


def with_farms(
    records: Records, entries: object, scenario: Scenario, unknowns: Unknowns
) -> Records:
    """The records, with the table's dogs for farms that have none. Settles the correlation."""
    table = DeclaredTable(entries, "farms", FARM_KEYS)
    is_farm = np.array([kind_and_animals(host)[0] == FARM for host in hosts_of(records, scenario)])
    if not is_farm.any():
        if table.entries:
            raise InputError(Message("dog_samples.no_farms", key="farms"))
        return records
    unknowns.fill(table.entries, "farms", {"correlation": FARM_KEYS["correlation"]})
    lacks_dogs = is_farm & np.isnan(records._dogs_per_farm)
    dogs = np.where(lacks_dogs, table.value("dogs_per_farm") or np.nan, records._dogs_per_farm)
    return dataclasses.replace(records, _dogs_per_farm=dogs)
