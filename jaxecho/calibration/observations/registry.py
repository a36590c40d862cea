"""The kinds of record. A new one goes last, so that a seed's simulations stay as they are."""

from jaxecho.calibration.observations.base import Observation
from jaxecho.calibration.observations.cysts import Cysts
from jaxecho.calibration.observations.dog_samples import FarmsPositive, UnreachedDogsPositive
from jaxecho.calibration.observations.dogs import DogsPositive
from jaxecho.calibration.observations.livestock import LivestockPositive

KINDS: list[type[Observation]] = [
    DogsPositive,
    LivestockPositive,
    Cysts,
    FarmsPositive,
    UnreachedDogsPositive,
]
