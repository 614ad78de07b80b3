"""Ciw's models. Reading its records afterwards is not timed."""

from statistics import fmean

import ciw

from benchmarks import _contenders as given
from benchmarks._contenders import Turn
from benchmarks._measure import timed


def priority(duration: float, seed: int) -> Turn:
    rates = {f"c{rank}": rate for rank, rate in enumerate(given.CLASS_RATES, 1)}
    network = ciw.create_network(
        arrival_distributions={name: [ciw.dists.Exponential(rate)] for name, rate in rates.items()},
        service_distributions={name: [ciw.dists.Exponential(given.CLASS_SERVICE_RATE)] for name in rates},
        priority_classes=({name: rank for rank, name in enumerate(rates)}, ["resume"]),
        number_of_servers=[1],
    )
    return _run(network, "c2", duration, seed)


def tandem(duration: float, seed: int) -> Turn:
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(given.ARRIVAL_RATE), None, None],
        service_distributions=[ciw.dists.Exponential(given.NODE_SERVICE_RATE)] * given.NODES,
        routing=[[0.0, 1.0, 0.0], [0.0, 0.0, 1.0], [given.FEEDBACK, 0.0, 0.0]],
        number_of_servers=[1] * given.NODES,
    )
    return _run(network, "Customer", duration, seed)


def _run(network: ciw.Network, job_class: str, duration: float, seed: int) -> Turn:
    ciw.seed(seed)
    simulation = ciw.Simulation(network)
    _, seconds = timed(lambda: simulation.simulate_until_max_time(duration))
    visits = simulation.get_all_records(only=["service"])
    mean = fmean(v.exit_date - v.arrival_date for v in visits if v.customer_class == job_class)
    return Turn(len(visits), seconds, mean)
