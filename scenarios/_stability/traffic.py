"""The traffic equations of a Jackson network, which say which of its queues settle."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph, linalg

from scenarios._base.arrays import Array, Mask, Sparse

TIE = 1e-10
"""Two rates this close, relative to their size, are equal."""


@dataclass(frozen=True, eq=False)
class Traffic:
    """Rates at each node, per unit of time in which it operates."""

    arrivals: Array
    """η: standard jobs that come to the node, those that find it full included."""
    output: Array
    """Completed services, of supply jobs too."""
    overloaded: Mask
    critical: Mask
    """Where jobs come exactly as fast as they can be served, and chance makes the queue wander."""

    @property
    def unsettled(self) -> Mask:
        return self.overloaded | self.critical


class Network:
    """The `nodes`, `outages` and `rerouting` of a scenario, as arrays over its nodes."""

    def __init__(self, by_name: Mapping[str, Any], outages: Sequence[Any], rerouting: str) -> None:
        nodes, index = list(by_name.values()), {name: i for i, name in enumerate(by_name)}
        self.size, self.names, self.nodes = len(nodes), tuple(by_name), nodes
        self.outside = np.array([node.outside_rate for node in nodes])
        self.rate = np.array([node.service.rate for node in nodes])
        self.servers = np.array(
            [(n.capacity or np.inf) if n.servers == "inf" else n.servers for n in nodes], float
        )
        self.limit = self.rate * self.servers
        self.capacity = np.array([node.capacity or 0 for node in nodes])
        self.supply = np.array([node.infinite_supply for node in nodes])
        self.busy_only = np.array([node.fails_only_when_busy for node in nodes])

        links = [(i, index[to], p) for i, node in enumerate(nodes) for to, p in node.routing.items() if p]
        rows, columns, probs = np.array(links).reshape(-1, 3).T
        routing = sparse.csr_array(
            (probs, (rows.astype(np.int32), columns.astype(np.int32))), [self.size] * 2
        )
        self.leaving = np.where((rest := 1 - routing.sum(axis=1)) > 1e-13, rest, 0.0)
        entries = np.flatnonzero((self.outside > 0) | self.supply)
        self.active = np.isfinite(csgraph.dijkstra(routing, indices=entries, min_only=True))
        """The nodes that ever work."""
        self.routing = sparse.csr_array(sparse.diags_array(self.active * 1.0) @ routing)
        """R, without the rows of nodes that nobody visits."""
        self.routing.eliminate_zeros()

        outages = [outage for outage in outages if outage.fail_rate]
        self.outages = np.zeros((len(outages), self.size), dtype=bool)
        """A row for each set of nodes that can be down together."""
        for row, outage in zip(self.outages, outages, strict=True):
            row[[index[name] for name in outage.nodes]] = True
        weights = np.array([1.0, *(outage.fail_rate / outage.repair_rate for outage in outages)])
        self.outage_probs = weights / weights.sum()
        """π(I) ∝ A(I)/B(I), eq. (17), with the empty set first."""
        self.down_ratio = np.array(
            [n.repair.mean / n.uptime.mean if n.uptime and n.repair else 0.0 for n in nodes]
        )
        self.down_ratio[self.busy_only & ~self.active] = 0
        self.unreliable = self.outages.any(axis=0) | (self.down_ratio > 0)
        self.rerouting = rerouting if self.unreliable.any() else "stalling"
        self.reroutes = self.rerouting in ("skipping", "blocking")
        """Whether an outage changes where jobs go."""
        self.availability = 1 / (1 + self.down_ratio)
        for i in np.flatnonzero(self.outages.any(axis=0)):
            self.availability[i] = self.all_up([i])

    def all_up(self, nodes: Any) -> float:
        """The share of time in which all of `nodes` are up, if failures do not depend on the queues."""
        spared = ~self.outages[:, nodes].any(axis=1)
        share = (self.outage_probs[0] + self.outage_probs[1:][spared].sum()) if not spared.all() else 1.0
        return float(share * np.prod(1 / (1 + self.down_ratio[nodes])))

    def traps(self) -> list[NDArray[np.intp]]:
        """The sets of nodes that jobs enter and never leave."""
        count, label = csgraph.connected_components(self.routing, connection="strong")
        start, end = self.routing.nonzero()
        has_exit = np.zeros(count, dtype=bool)
        has_exit[label[start[label[start] != label[end]]]] = True
        has_exit[label[(self.leaving > 0) | ~self.active]] = True
        return [np.flatnonzero(label == trap) for trap in np.flatnonzero(~has_exit)]

    def least_upstream(self, own: Array, sent: Array) -> Array:
        """At each node, the least of its `own` value and those that reach it, which are all positive.

        A supply node passes on its `sent` value only, unless jobs can skip it.
        """
        passes = ~self.supply | (self.unreliable & (self.rerouting == "skipping"))
        start, end = self.routing.nonzero()
        first = own.copy()
        np.minimum.at(first, end, sent[start])
        # The shortest paths from one more node, along links of next to no length.
        links = sparse.diags_array(passes * 1e-300) @ (self.routing > 0)
        graph = sparse.csr_array(sparse.vstack([links, sparse.csr_array([np.nan_to_num(first, posinf=0)])]))
        graph.eliminate_zeros()
        graph.resize(self.size + 1, self.size + 1)
        return csgraph.dijkstra(graph, indices=self.size)[:-1]

    @cached_property
    def clockwork(self) -> Mask:
        """The nodes whose arrivals and services owe nothing to chance. They keep up at a load of 1."""
        fixed_service = np.array([_is_fixed(node.service) for node in self.nodes])
        if not fixed_service.any():
            return fixed_service
        fixed_gaps = np.array([not n.outside_rate or _is_fixed(n.interarrival) for n in self.nodes])
        steady = fixed_service & ~(self.unreliable & (self.rerouting != "stalling"))
        steady &= (self.routing @ self.unreliable == 0) | (self.rerouting != "blocking")
        one_way = (self.routing * self.routing).sum(axis=1) > 1 - 1e-13
        own, sent = (np.where(sure, np.inf, 1.0) for sure in (steady & fixed_gaps, steady & one_way))
        return np.isinf(self.least_upstream(own, sent))

    def traffic(self) -> Traffic:
        """The solution of the general traffic equations (4), which hold while every node is up."""
        return self._balance(self.routing, np.ones(self.size), self.outside)

    def mean_traffic(self) -> Traffic:
        """The traffic equations averaged over the outages, where these do not stall the network.

        Under waiting they are flow balance, with a node that fails only when busy counted as up for the
        share of time that it would be at full load. Under skipping and blocking they have the solution of
        (4) wherever the product form holds. Elsewhere they are an estimate: they take the pace of a node
        that is up to be the same whichever others are down.
        """
        up, ones = self.availability, np.ones(self.size)
        if self.rerouting == "waiting":
            scaled = sparse.diags_array(up) @ self.routing @ sparse.diags_array(1 / up)
            return self._balance(scaled, ones, self.outside / up)
        for _ in range(30):
            routing, met = (self.routing, up) if self.rerouting == "skipping" else (self._blocked(up), ones)
            traffic = self._balance(routing, met, self.outside)
            busy = np.minimum(traffic.output / self.rate, 1)
            better = np.where(self.busy_only, 1 / (1 + busy * self.down_ratio), up)
            if np.allclose(better, up, rtol=1e-4, atol=0):
                break
            up = (up + better) / 2
        return traffic

    def _blocked(self, up: Array) -> Sparse:
        """The blocking matrix (3), each column averaged over the time in which its node is up."""
        links = self.routing.tocoo()
        start, end = links.row, links.col
        both = np.where(start == end, up[start], up[start] * up[end])
        if len(self.outages):
            both = np.full(len(start), self.outage_probs[0])
            for down, share in zip(self.outages, self.outage_probs[1:], strict=True):
                both += share * ~(down[start] | down[end])
        repeats = np.bincount(start, links.data * np.maximum(1 - both / up[start], 0), self.size)
        moves = sparse.csr_array((links.data * both / up[end], (start, end)), self.routing.shape)
        return moves + sparse.diags_array(repeats * 1.0)

    def _balance(self, routing: Sparse, up: Array, outside: Array) -> Traffic:
        """Solve η = λ + (up·output(η) + (1 − up)·η) R, where output(η) is min(η, cμ), or cμ with supply.

        The output is concave in η, so Newton's method falls to the solution from above. Without
        capacities it is the algorithm of Goodman and Massey, and ends in finitely many steps.
        """
        into = sparse.csr_array(routing.T)
        finite = np.flatnonzero((self.capacity > 0) & ~self.supply & self.active)
        full = self.supply.copy()
        for trap in self.traps():
            full[trap] = self.servers[trap] < np.inf
        base, slope = np.where(full, self.limit, 0.0), np.where(full, 0.0, 1.0)
        for _ in range(self.size + 200):
            arrivals = flow(into @ sparse.diags_array(up * slope + 1 - up), outside + into @ (up * base))
            assumed = base + slope * arrivals
            base, slope = self._tangent(arrivals, finite)
            if np.allclose(base + slope * arrivals, assumed, rtol=1e-13, atol=0):
                break
            for _ in range(0 if len(finite) else self.size):  # relief runs down a line a node at a time
                arrivals = outside + into @ (up * (base + slope * arrivals) + (1 - up) * arrivals)
                before, (base, slope) = slope, self._tangent(arrivals, finite)
                if np.array_equal(before, slope):
                    break
        excess = np.where(self.capacity > 0, -1.0, arrivals / self.limit - 1)
        critical = abs(excess) <= TIE
        if critical.any():
            critical &= ~self.clockwork
        return Traffic(arrivals, base + slope * arrivals, excess > TIE, critical)

    def _tangent(self, arrivals: Array, finite: NDArray[np.intp]) -> tuple[Array, Array]:
        """Each node's output as base + slope·η, near `arrivals`."""
        full = self.supply | (arrivals >= self.limit * (1 - 1e-14))
        base, slope = np.where(full, self.limit, 0.0), np.where(full, 0.0, 1.0)
        for i in finite:
            p = finite_queue(arrivals[i] / self.rate[i], self.servers[i], self.capacity[i])
            lost = p[-1] * (np.arange(len(p))[::-1] @ p)
            base[i], slope[i] = arrivals[i] * lost, p[:-1].sum() - lost
            if slope[i] < 1e-9:  # swamped: the difference above is round-off
                base[i], slope[i] = arrivals[i] * p[:-1].sum(), 0
        return base, slope


def _is_fixed(duration: Any) -> bool:
    return duration is not None and (
        duration.kind == "deterministic" or (duration.kind == "empirical" and np.ptp(duration.values) == 0)
    )


def finite_queue(load: float, servers: float, capacity: int) -> Array:
    """The distribution of the M/M/c/K queue, p(n) ∝ Π η/(min(k, c) μ), at the offered `load` η/μ.

    A tail too thin for floating point is cut off, and the last entry is then 0.
    """
    if load <= 0:
        return np.array([1.0, 0.0])
    if load < servers:
        capacity = int(min(capacity, servers + 2 + 750 / max(np.log(servers) - np.log(load), 1e-9)))
    steps = np.log(load) - np.log(np.minimum(np.arange(1, capacity + 1), servers))
    mode = int((steps > 0).sum())
    weights = np.exp(np.concatenate([-np.cumsum(steps[:mode][::-1])[::-1], [0], np.cumsum(steps[mode:])]))
    return weights / weights.sum()


def flow(links: Sparse, source: Array) -> Array:
    """Solve x = source + links·x, for links ≥ 0 along which every flow dies out."""
    size = len(source)
    if size <= 100:
        matrix, x = np.eye(size) - links.toarray(), source.astype(float)
        for k in range(size):  # no pivoting, so that small rates keep their digits beside large ones
            factors = matrix[:, k] / matrix[k, k]
            factors[k] = 0
            matrix -= np.outer(factors, matrix[k])
            x -= factors * x[k]
        return x / matrix.diagonal()
    if size > 1000 and (found := _iterate(sparse.csc_array(links), source)) is not None:
        return found
    return _factor(links).solve(source)


def _factor(links: Sparse) -> Any:
    matrix = sparse.csc_array(sparse.eye_array(links.shape[0]) - links)
    return linalg.splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})


def _iterate(links: Sparse, source: Array) -> Array | None:
    """As `flow`, by GMRES: random links fill the factors of a direct method. None if it stalls.

    The preconditioner has each node's heaviest link only, which solves a line or a tree outright.
    """
    size = len(source)
    entries = links.tocoo()
    order = np.lexsort((-entries.data, entries.col))
    first = order[np.unique(entries.col[order], return_index=True)[1]]
    heavy = sparse.csr_array((entries.data[first], (entries.row[first], entries.col[first])), links.shape)
    along, light = _factor(heavy).solve, sparse.csr_array(links - heavy)
    operator = linalg.LinearOperator(links.shape, lambda y: y - light @ along(y), dtype=float)
    x, residual = np.zeros(size), source
    for _ in range(4):
        scale = abs(residual).max() or 1.0
        with np.errstate(all="ignore"):
            step, stalled = linalg.gmres(operator, residual / scale, rtol=1e-8, restart=50, maxiter=10)
        if stalled:
            return None
        x = np.maximum(x + scale * along(step), 0)
        for _ in range(50):  # sums of positive terms give the smallest rates their digits
            x = along(source + light @ x)
        residual = source + links @ x - x
        if (abs(residual) <= 1e-13 * x + 1e-40 * x.max()).all():
            return x
    return None
