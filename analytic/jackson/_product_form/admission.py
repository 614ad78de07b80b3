"""The rate at which jobs enter the network, from outside and from the supplies."""

import itertools
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from analytic._arrays import Array, Mask
from analytic._budget import spend
from scenarios.internal import Influence, Network, flow

MOST_ON_CYCLES = 10
"""The most independently failing nodes on cycles whose outages are listed one by one."""


class Admission:
    def __init__(self, network: Network) -> None:
        self._network = network

    def rate(self, supplied: Array, room: Array, operating: Array) -> float:
        """`supplied` is each node's rate of supply jobs, and `room` the chance that it is not full."""
        network, routing = self._network, self._network.routing
        if network.rerouting != "skipping":
            # Blocked or not, a supply job that does not leave joins a queue.
            door = 1 if network.rerouting == "waiting" else operating
            return float((network.outside * room * door + supplied * (routing @ room) * operating).sum())
        total = 0.0
        for share, down in self._outages():
            stays, some = (1 - down) * room, np.flatnonzero(down)
            skips = sparse.diags_array(down[some]) @ routing[some]
            stays[some] = flow(skips[:, some], stays[some] + skips @ np.where(down, 0, stays))
            total += share * (network.outside @ stays + (supplied * (1 - down)) @ (routing @ stays))
        return total

    @cached_property
    def skipped(self) -> Mask:
        """The unreliable nodes that a new job can meet before its first queue."""
        return self.doors(self._network.outside > 0, self._network.supply) & self._network.unreliable

    def doors(self, outside: Mask, supply: Mask) -> Mask:
        """The nodes that can be the first for the outside arrivals and supply jobs of these nodes."""
        network = self._network
        solid = ~network.unreliable | (network.rerouting != "skipping")
        return Influence(network.routing, solid).reach(outside, supply)

    @cached_property
    def revisited(self) -> Mask:
        """The independently failing nodes that one walk of skips can meet twice, and find down both times."""
        network = self._network
        involved = (self.skipped | network.supply) & (network.down_ratio > 0)
        return Influence(network.routing, ~involved).on_cycle()

    def _outages(self) -> Iterator[tuple[float, Array]]:
        """Cases, each with its probability and the chance of each node to be down, independently, in it."""
        network = self._network
        cases = len(network.outages) or 2 ** min(int(self.revisited.sum()), MOST_ON_CYCLES)
        spend(f"following jobs through {cases:,} outages", cases * (5e-4 + 1e-7 * network.routing.nnz))
        if len(network.outages):
            yield network.outage_probs[0], np.zeros(network.size)
            for share, outage in zip(network.outage_probs[1:], network.outages, strict=True):
                yield share, outage * 1.0
            return
        down = np.where(self.skipped | network.supply, network.down_ratio * network.availability, 0)
        listed = np.flatnonzero(self.revisited & (self.revisited.sum() <= MOST_ON_CYCLES))
        for states in itertools.product((0, 1), repeat=len(listed)):
            case = down.copy()
            case[listed] = states
            yield np.where(states, down[listed], network.availability[listed]).prod(), case
