"""Conditions (8) to (11) of Sommer et al., under which an outage leaves the others' traffic as it was."""

import numpy as np
from scipy import sparse

from scenarios._base.arrays import Mask, Sparse
from scenarios._stability.influence import Reasons, at
from scenarios._stability.traffic import TIE, Network, Traffic


def rate_stability(network: Network, traffic: Traffic) -> Reasons:
    """The nodes that break (11): skipping one of them changes the flow that comes out of it."""
    arrivals, output = traffic.arrivals, traffic.output
    uneven = abs(arrivals - output) > TIE * output
    feeds = network.routing.sum(axis=1) > 0
    return {
        i: f"condition (11) fails: skipping needs an unreliable node to send as much as it gets, "
        f"but '{network.names[i]}' gets {_pair(arrivals[i], 'and sends', output[i])}"
        for i in at(network.unreliable & uneven & feeds)
    }


def reversibility(network: Network, traffic: Traffic) -> Reasons:
    """The nodes that break (8), (9) or (10) in a way that matters.

    The paper asks every link to carry equal flows both ways. Its proof needs less: in each outage, the
    jobs that a node repeats must make up for those that the down nodes no longer send to it.
    """
    names = network.names
    flows = sparse.csr_array(sparse.diags_array(traffic.output) @ network.routing)
    surplus = sparse.csr_array(flows - flows.T)
    worst = _culprits(network, surplus, flows + flows.T)
    if not worst:
        return {}
    here, there = np.array(list(worst.items())).T
    number = 8 + (network.supply | traffic.unsettled)[[here, there]].sum(axis=0)
    return {
        int(i): f"condition ({n}) fails: blocking needs equal flows to and from an unreliable node, "
        f"but '{names[i]}' sends '{names[k]}' {_pair(out, 'and gets back', back)}"
        for i, k, n, out, back in zip(
            here, there, number, flows[here, there], flows[there, here], strict=True
        )
    }


def _culprits(network: Network, surplus: Sparse, size: Sparse) -> dict[int, int]:
    """For each node whose flows do not balance in some outage, the down node with the most uneven link."""
    links = sparse.coo_array(abs(surplus) - TIE * size)
    uneven = (links.data > 0) & network.unreliable[links.col]
    start, end, gap = links.row[uneven], links.col[uneven], links.data[uneven]
    if len(network.outages):
        matters = np.zeros(len(start), dtype=bool)
        for down in network.outages:
            matters |= (~down & (abs(surplus @ down) > TIE * (size @ down)))[start] & down[end]
        start, end, gap = start[matters], end[matters], gap[matters]
    order = np.argsort(gap, kind="stable")
    return dict(sorted(dict(zip(start[order].tolist(), end[order].tolist(), strict=True)).items()))


def blockable(network: Network) -> Mask:
    """The nodes that can be up while a node that they send jobs to is down."""
    if not len(network.outages):
        start, end = network.routing.nonzero()
        return np.isin(np.arange(network.size), start[(start != end) & network.unreliable[end]])
    found = np.zeros(network.size, dtype=bool)
    for down in network.outages:
        found |= ~down & (network.routing @ down > 0)
    return found


def _pair(first: float, verb: str, second: float) -> str:
    """Two rates, with enough digits to tell them apart."""
    digits = 4 if f"{first:.4g}" != f"{second:.4g}" else 12
    return f"{first:.{digits}g} jobs per unit of time {verb} {second:.{digits}g}"
