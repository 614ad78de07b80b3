"""The types of arrays, and the search of a matrix of rates."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Sparse = Any


def reachable(rates: Array | Mask, start: Mask) -> Mask:
    """The states that positive `rates` lead to from those marked in `start`, these included."""
    found, fresh = start.copy(), start
    while fresh.any():
        fresh = (rates[fresh] > 0).any(axis=0) & ~found
        found |= fresh
    return found
