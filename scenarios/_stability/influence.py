"""How far a disturbance travels through a network."""

from collections import defaultdict
from graphlib import TopologicalSorter

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from scenarios._base.arrays import Mask, Sparse

Reasons = dict[int, str]
"""Why something is not exact, for each node where it is not."""


def at(mask: Mask) -> list[int]:
    return np.flatnonzero(mask).tolist()


def marked(nodes: Reasons, size: int) -> Mask:
    return np.isin(np.arange(size), list(nodes))


class Influence:
    """The links of a network, in which the output of a `shielding` node does not depend on its arrivals."""

    def __init__(self, routing: Sparse, shielding: Mask) -> None:
        self._routing = routing
        self._open = sparse.csr_array(sparse.diags_array(~shielding * 1.0) @ routing)
        self._open.eliminate_zeros()

    def spread(self, arrivals: Reasons, outputs: Reasons) -> Reasons:
        """From disturbed arrivals and outputs, all the disturbed arrivals, each with its nearest cause."""
        start, end = self._routing.nonzero()
        causes = {j: outputs[i] for i, j in zip(start.tolist(), end.tolist(), strict=True) if i in outputs}
        causes |= arrivals
        if not causes:
            return {}
        origin = csgraph.dijkstra(
            self._open, indices=list(causes), unweighted=True, min_only=True, return_predecessors=True
        )[2]
        return {i: causes[origin[i]] for i in at(origin >= 0)}

    def reach(self, arrivals: Mask, outputs: Mask) -> Mask:
        """As `spread`, without the causes."""
        found = self.spread(dict.fromkeys(at(arrivals), ""), dict.fromkeys(at(outputs), ""))
        return marked(found, len(arrivals))

    def on_cycle(self) -> Mask:
        label = csgraph.connected_components(self._open, connection="strong")[1]
        return (np.bincount(label)[label] > 1) | (self._open.diagonal() > 0)

    def feeders(self, sources: Mask) -> list[int]:
        """For each node, the `sources` whose output reaches it, as the bits of an integer."""
        count, label = csgraph.connected_components(self._open, connection="strong")
        bits = [0] * count
        start, end = self._routing.nonzero()
        for i, part in zip(start[sources[start]].tolist(), label[end[sources[start]]].tolist(), strict=True):
            bits[part] |= 1 << i
        upstream = defaultdict(set)
        for before, part in label[np.column_stack(self._open.nonzero())].tolist():
            if before != part:
                upstream[part].add(before)
        for part in TopologicalSorter(upstream).static_order():
            for before in upstream.get(part, ()):
                bits[part] |= bits[before]
        return [bits[part] for part in label]
