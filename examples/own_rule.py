"""Try a rule of your own: subclass a SimPy model, and hold it against the formulas.

    python examples/own_rule.py

A dispatcher sends each job to one of two servers. The product form takes that choice to be a coin toss,
and each queue to be served in order of arrival. One subclass changes the choice, and one the order.
"""

import argparse

from queuecheck import from_dict, validate
from sim import Job
from sim.jackson import JacksonModel, Station

TWO_SERVERS = from_dict(
    {
        "system": "jackson",
        "name": "two-servers",
        "nodes": {
            "dispatcher": {"arrival_rate": 1.4, "service": {"rate": 5}, "routing": {"a": 0.5, "b": 0.5}},
            "a": {"service": {"rate": 1}},
            "b": {"service": {"rate": 1}},
        },
    }
)
METRICS = ["jobs[a]", "p_jobs[a,0]", "sojourn", "throughput"]


class JoinTheShorterQueue(JacksonModel):
    """This rule breaks the product form and says so. The report then gives the formula's error."""

    breaks = "jobs join the shorter queue, so routing depends on the state"

    def route(self, station: Station, job: Job) -> Station | None:
        drawn = super().route(station, job)
        if drawn is None:
            return None
        choices = [self.stations[name] for name in station.node.routing]
        return min([drawn, *choices], key=lambda choice: choice.jobs)  # the coin toss settles a tie


class LastComeFirstServed(JacksonModel):
    """The order of service must not change queue lengths or mean times, so these are checked as exact."""

    def next_job(self, station: Station) -> Job:
        return station.queue.pop()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--tolerance", type=float, default=0.02, help="the relative margin")
    tolerance = parser.parse_args().tolerance
    is_ok = True
    for model in (JoinTheShorterQueue, LastComeFirstServed):
        result = validate(TWO_SERVERS, METRICS, model=model, tolerance=tolerance)
        print(result, end="\n\n")
        is_ok &= result.ok
    return 0 if is_ok else 1


if __name__ == "__main__":
    raise SystemExit(main())
