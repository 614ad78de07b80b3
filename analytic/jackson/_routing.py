"""The public functions that tell where jobs go: the traffic equations, and the routing in an outage."""

from collections.abc import Collection

import numpy as np

from scenarios import InputError, Jackson
from scenarios.internal import Source, flow, load_as


def arrival_rates(scenario: Source) -> dict[str, float]:
    """The rate η at which standard jobs come to each node while all are up: the traffic equations (4).

        ηᵢ = λᵢ + Σⱼ min(ηⱼ, cⱼμⱼ)·r(j, i) over ordinary nodes + Σⱼ cⱼμⱼ·r(j, i) over supply nodes

    A node with a capacity passes on what an M/M/c/K queue would, which is in general an estimate.

    >>> arrival_rates("jackson-overloaded")
    {'a': 1.55, 'b': 1.25}
    """
    jackson = load_as(Jackson, scenario)
    return dict(zip(jackson.nodes, jackson.facts.network.traffic().arrivals.tolist(), strict=True))


def routing_while_down(scenario: Source, down: str | Collection[str]) -> dict[str, dict[str, float]]:
    """The routing of each node that still serves while the nodes `down` are down: eq. (2) or (3).

    Under stalling no node serves during an outage, and the result is empty. Under waiting jobs go on to
    the down nodes. A node that no job can reach has no routing.

    >>> routing_while_down("jackson-two-way-blocking", "mid")
    {'left': {'left': 0.4}, 'right': {'right': 0.5}}

    Raises:
        InputError: A node is unknown, or a job would skip among the down nodes for ever.
    """
    jackson = load_as(Jackson, scenario)
    network, index, names = jackson.facts.network, jackson.facts.place_index, jackson.places
    try:
        closed = sorted({index[index.find(name)] for name in ([down] if isinstance(down, str) else down)})
    except ValueError as error:
        raise InputError(f"down: {error}", source=jackson.name) from None
    if closed and jackson.rerouting == "stalling":
        return {}
    if jackson.rerouting == "skipping" and any(np.isin(trap, closed).all() for trap in network.traps()):
        raise InputError(
            "down: a job would skip among these nodes for ever; leave one up", source=jackson.name
        )

    onward, rows = network.routing[closed], {}
    among = onward[:, closed].T
    for i in np.setdiff1d(np.arange(network.size), closed):
        row = network.routing[[i]].toarray()[0]
        if jackson.rerouting == "blocking":
            row[i] += row[closed].sum()
        elif jackson.rerouting == "skipping" and row[closed].any():
            row += flow(among, row[closed]) @ onward
        if jackson.rerouting != "waiting":
            row[closed] = 0
        rows[names[i]] = {names[j]: float(row[j]) for j in np.flatnonzero(row)}
    return rows
