"""Whether a chain of levels comes back down."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from scenarios._base.arrays import Array
from scenarios._base.errors import UnstableError, listed

FULL_LOAD = 1 - 1e-13
"""A load from here on is 1, but for round-off."""


def closed_classes(rates: Array) -> list[NDArray[np.intp]]:
    """The sets of states that all lead to each other and to no other state."""
    from scipy.sparse.csgraph import connected_components

    count, labels = connected_components(rates > 0, connection="strong")
    left = set(labels[((rates > 0) & (labels[:, None] != labels)).any(axis=1)])
    return [np.flatnonzero(labels == label) for label in range(count) if label not in left]


def require_downward_drift(
    field: str, names: Sequence[str], rates: Array, *, rise: Array, fall: Array, crashes: Array
) -> None:
    """Raise UnstableError unless the level falls on average in each set of phases that it cannot leave.

    Args:
        field: The input to blame.
        names: The phases.
        rates: From phase to phase, whatever the jump.
        rise: Levels gained per unit of time, in each phase.
        fall: Levels lost per unit of time.
        crashes: The rate from each phase straight to level 0.
    """
    for members in closed_classes(rates):
        if crashes[members].any():
            continue
        shares = time_shares(rates[np.ix_(members, members)])
        up, down = shares @ rise[members], shares @ fall[members]
        if up >= FULL_LOAD * down:
            drift = up - down if up * FULL_LOAD > down else 0.0
            load = f"load {up / down:.6g}" if down else "nothing lowers it"
            raise UnstableError(
                f"{field}: the chain is unstable; in phase{'s' * (len(members) > 1)} "
                f"{listed([names[i] for i in members])} the level has a drift of {drift:+.6g} per unit of "
                f"time ({load}); make it fall faster than it rises"
            )


def time_shares(rates: Array) -> Array:
    """The stationary vector, by censoring the first state: stiff rates lose no digits to subtraction."""
    columns = []
    while len(rates) > 1:
        columns.append(rates[1:, 0] / rates[0, 1:].sum())
        rates = rates[1:, 1:] + np.outer(columns[-1], rates[0, 1:])
    shares = np.ones(1)
    for column in reversed(columns):
        shares = np.append(shares @ column, shares)
        shares /= shares.sum()
    return shares
