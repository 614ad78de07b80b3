"""Mistakes that people make in a slotted network, planted in its SimPy model."""

from sim.bernoulli import BernoulliModel


class SuppressesNoCollision(BernoulliModel):
    def collides(self, services, arrivals):
        return False


class SparesTheArrival(BernoulliModel):
    def collides(self, services, arrivals):
        return services > 1


class ServesWhileDown(BernoulliModel):
    def busy_positions(self, station):
        return station.node.busy_positions(len(station.queue))


class CountsTheArrivalTooEarly(BernoulliModel):
    """Takes b(n + 1) for b(n)."""

    def arrives(self, population):
        return super().arrives(population + 1)


BUGS = [
    (SuppressesNoCollision, "bernoulli-tandem", {}, ["throughput"]),
    (SparesTheArrival, "bernoulli-single", {}, ["throughput"]),
    (ServesWhileDown, "bernoulli-single", {"nodes.a.fail_prob": 0.06}, ["sojourn"]),
    (CountsTheArrivalTooEarly, "bernoulli-simon-foley", {}, ["jobs"]),
]
