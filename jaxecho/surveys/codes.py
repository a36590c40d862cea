"""Numbers such as 999, which often stand for a missing value."""

import numpy as np

_HIGH_CODES = (9, 77, 88, 97, 98, 99, 777, 888, 997, 998, 999, 999.9, 7777, 8888, 9997, 9998, 9999)
MISSING_CODES = (*_HIGH_CODES, 99999, 999999, -1, -7, -8, -9, -77, -88, -98, -99, -888, -999, -9999)


def outlying_codes(numbers: np.ndarray, separation: float = 3) -> list[float]:
    """The missing-value codes that lie over `separation` times the others' range from them."""
    distinct = np.unique(numbers[~np.isnan(numbers)])
    is_code = np.isin(distinct, MISSING_CODES)
    if (~is_code).sum() < 2:
        return []
    low, high = distinct[~is_code][[0, -1]]
    distance = np.maximum(distinct - high, low - distinct)
    is_far = (distance > separation * (high - low)) & ((distinct > 1.5 * high) | (distinct < 0))
    return distinct[is_code & (is_far | ((distinct <= -77) & (low >= 0)))].tolist()
