"""Livestock positive: those with any cyst that is old enough for the test to find."""

from jaxtyping import Array

from jaxecho.calibration.observations.base import Arrays
from jaxecho.calibration.observations.cohorts import OfLivestock
from jaxecho.calibration.observations.positives import Positives
from jaxecho.transmission.hosts.livestock.biology import Livestock


class LivestockPositive(OfLivestock, Positives):
    @staticmethod
    def per_animal(herd: Livestock, sorts: Array, exposure: Array) -> Arrays:
        return {"infected": herd.carrying(herd.counting(), sorts, exposure)}
