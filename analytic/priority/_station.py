"""The questions about a priority queue that are questions about a lone first-come-first-served station."""

from collections.abc import Collection

from analytic._metrics import TIME_LAWS
from analytic.stations import Station
from scenarios import Exponential, Metric, Priority

_OF_COUNTS = ("jobs", "waiting", "jobs_var", "jobs_moment", "p_jobs")


def lone_station(scenario: Priority, names: Collection[str], metric: Metric) -> Station | None:
    """The station that has the same value of this metric as these classes together, if there is one."""
    lines = scenario.facts.lines_felt_by(names)
    classes = [scenario.classes[name] for line in lines for name in line]
    service = classes[0].service
    alike = all(
        other.service.is_exponential and other.service.mean == service.mean
        if service.is_exponential
        else other.service == service
        for other in classes
    )
    poisson = all(scenario.facts.is_poisson(name) for line in lines for name in line)
    if not alike or not (poisson or len(classes) == 1):
        return None

    # Among like jobs the order of service changes no total, unless a preempted job remembers its service.
    forgets = service.is_exponential and scenario.discipline == "preemptive"
    same_total = len(names) == len(classes) and (len(lines) == 1 or not scenario.facts.preempts or forgets)
    same_times = len(lines) == 1
    if metric.name in ("wait", "sojourn"):
        is_same = same_total or same_times
    else:
        is_same = (same_total and metric.name in _OF_COUNTS) or (same_times and metric.name in TIME_LAWS)
    if not is_same:
        return None
    gaps = None if poisson else classes[0].interarrival
    rate = sum(job_class.outside_rate for job_class in classes)
    return Station(gaps or Exponential.model_construct(given_rate=rate), service, scenario.servers)
