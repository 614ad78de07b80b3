"""Validate a Ciw model of a shop: two tills, and a service desk that sends some customers back.

pip install ciw
python examples/ciw_model.py
"""

from statistics import fmean

import ciw

from queuecheck import Exponential, Jackson, Node, assert_agrees

SHOP = Jackson(
    name="shop",
    nodes={
        "tills": Node(arrival_rate=0.8, service=Exponential(rate=1.0), servers=2, routing={"desk": 0.5}),
        "desk": Node(service=Exponential(rate=1.25), routing={"tills": 0.2}),
    },
)


def shop_in_ciw(seed: int, length: float) -> dict[str, float]:
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(rate=0.8), None],
        service_distributions=[ciw.dists.Exponential(rate=1.0), ciw.dists.Exponential(rate=1.25)],
        number_of_servers=[2, 1],
        routing=[[0.0, 0.5], [0.2, 0.0]],
    )
    ciw.seed(seed)
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(length)

    warm_up = length / 10
    records = [record for record in simulation.get_all_records() if record.exit_date > warm_up]
    estimates = {}
    for number, node in enumerate(["tills", "desk"], 1):
        stays = [record.exit_date - record.arrival_date for record in records if record.node == number]
        estimates[f"sojourn[{node}]"] = fmean(stays)
        estimates[f"throughput[{node}]"] = len(stays) / (length - warm_up)
    return estimates


if __name__ == "__main__":
    # The default tolerance of 0.02 would take 25 times as many events.
    print(assert_agrees(SHOP, simulator=shop_in_ciw, tolerance=0.1))
