"""The measures that a scenario may name. A new one is one file and one line here."""

from jaxecho.errors import InputError
from jaxecho.messages import Message
from jaxecho.transmission.measures.base import Kind, Measure
from jaxecho.transmission.measures.cull_sheep import CullSheep
from jaxecho.transmission.measures.dispose_offal import DisposeOffal
from jaxecho.transmission.measures.dose_dogs import DoseDogs
from jaxecho.transmission.measures.import_sheep import ImportSheep
from jaxecho.transmission.measures.remove_dogs import RemoveDogs
from jaxecho.transmission.measures.vaccinate_lambs import VaccinateLambs

BUILT_IN = (DoseDogs, RemoveDogs, VaccinateLambs, CullSheep, DisposeOffal, ImportSheep)
KINDS: dict[str, type[Measure]] = {measure.kind: measure for measure in BUILT_IN}


def register_measure(measure: type[Kind]) -> type[Kind]:
    """Let scenarios, programmes and plans in this process name a measure of your own.

    Args:
        measure: A subclass of `Measure`. It replaces any of yours that has the same `kind`.

    Returns:
        The same class, so that this can be its decorator.
    """
    if not isinstance(getattr(measure, "kind", None), str) or not issubclass(measure, Measure):
        raise InputError(Message("measure.not_a_measure"))
    if KINDS.get(measure.kind) in BUILT_IN:
        raise InputError(Message("measure.kind_taken", kind=measure.kind))
    KINDS[measure.kind] = measure
    return measure
