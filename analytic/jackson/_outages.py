"""The chain of the sets of nodes that are down together."""

import numpy as np
from scipy import sparse

from analytic._arrays import Mask, Sparse
from scenarios import Jackson


def outage_chain(scenario: Jackson) -> tuple[Sparse, Mask]:
    """The rates of eq. (1) between the listed sets, after the empty one, and which nodes are down in each."""
    listed = [(outage.fail_rate, outage.repair_rate) for outage in scenario.outages if outage.fail_rate]
    fail, repair = np.array([(1.0, 1.0), *listed]).T
    down = np.pad(scenario.facts.network.outages, ((1, 0), (0, 0)))
    within = down.astype(np.float32) @ ~down.T == 0
    np.fill_diagonal(within, False)
    fewer, more = within.nonzero()
    rates = np.append(fail[more] / fail[fewer], repair[more] / repair[fewer])
    arcs = np.append(fewer, more), np.append(more, fewer)
    return sparse.csr_array((rates, arcs), shape=within.shape), down
