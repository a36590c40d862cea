"""`jaxecho.effects`: everything that a control measure can do to the life cycle.

A measure returns some of these. The solvers see them only once they are combined, by host.
"""

from jaxecho.transmission.effects.kinds import (
    BringIn,
    ClearDogs,
    KeepOffal,
    Protect,
    RemoveOld,
    ReplaceDogs,
)

__all__ = ["BringIn", "ClearDogs", "KeepOffal", "Protect", "RemoveOld", "ReplaceDogs"]
