"""A number with its uncertainty."""

import dataclasses
import math


@dataclasses.dataclass(frozen=True)
class Estimate:
    """A value with its 95% interval. NaN marks what the data do not give; ±∞ an open end."""

    estimate: float
    standard_error: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
