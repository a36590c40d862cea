"""A number with its uncertainty."""

import dataclasses
import math


@dataclasses.dataclass(frozen=True)
class Estimate:
    """A value with its 95% interval. NaN marks what the data do not give; ±∞ an open end.

    Attributes:
        estimate: The value, in the unit of its quantity.
        standard_error: In the same unit.
        lower: The lower end of the 95% interval.
        upper: The upper end.
    """

    estimate: float
    standard_error: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
