"""Realistic bugs in the Jackson model."""

from sim.jackson import JacksonModel


class ArrivalsGoOnWhileStalled(JacksonModel):
    def _set_down(self, station, is_down):
        super()._set_down(station, is_down)
        for other in self.stations.values():
            other._door.release() if is_down else other._door.hold()


class SkipsOutOfTheNetwork(JacksonModel):
    """A job that meets a down node leaves, instead of moving on by that node's routing."""

    def route(self, station, job):
        return None if station.is_down else super().route(station, job)


BUGS = [
    (ArrivalsGoOnWhileStalled, "jackson-two-way-stalling", {}, ["throughput[left]"]),
    (SkipsOutOfTheNetwork, "jackson-feedforward-supply", {}, ["throughput[ramp]"]),
]
