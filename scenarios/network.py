"""A network with classes, closed loops and everyday stations."""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from scenarios._base import limits
from scenarios._base.arrays import Array
from scenarios._base.errors import InputError, UnstableError
from scenarios._base.names import fold, normal
from scenarios._model.fields import Folded, Frozen, FrozenDict, Name, Reference
from scenarios._model.metrics import QUEUE_METRICS, WAIT_METRICS, Metric, offer
from scenarios._model.scenario import Facts, Scenario
from scenarios._network.layout import Layout
from scenarios._network.stops import Loop, Site, Stop
from scenarios._network.tables import JobsAtNode, NetworkNode

__all__ = ["JobsAtNode", "Network", "NetworkNode"]

_PER_VISIT = f"wait sojourn p_sojourn_over p_lost p_abandon {WAIT_METRICS}".split()
_IDLE_JACKSON_FIELDS = ("infinite_supply", "fails_only_when_busy")
_MOST_USUAL = 40
"""With more stops than this, the usual metrics leave out each class at each node."""

ClassTables = Annotated[dict[Reference, JobsAtNode], Frozen]


class Network(Scenario):
    """Open and closed classes of jobs, at nodes that can share, block, or be given up on."""

    _place_fields = ("nodes", "classes")
    _offered = offer(
        either=f"{QUEUE_METRICS} {WAIT_METRICS} jobs_moment p_lost p_abandon loss_rate blocked",
        place="p_state",
    )

    system: Annotated[Literal["network"], Folded] = "network"
    nodes: Annotated[dict[Name, NetworkNode], Field(min_length=1, max_length=limits.NODES), Frozen]
    classes: Annotated[dict[Name, ClassTables], Field(max_length=limits.CLASSES), Frozen] = FrozenDict()
    """For each class, its fields at the nodes where they differ from the node's own."""

    @model_validator(mode="before")
    @classmethod
    def _accept_jackson(cls, fields: Any) -> Any:
        """Drop the fields of a `jackson` file that do nothing without failures or supply."""
        fields = {key: value for key, value in fields.items() if key != "rerouting"}
        if isinstance(nodes := fields.get("nodes"), dict):
            fields["nodes"] = {
                name: {key: x for key, x in node.items() if key not in _IDLE_JACKSON_FIELDS or x is not False}
                if isinstance(node, dict)
                else node
                for name, node in nodes.items()
            }
        return fields

    @classmethod
    def _places_in(cls, fields: Mapping[str, Any]) -> dict[str, None]:
        tables = {fold(key): table for key, table in fields.items() if isinstance(table, dict)}
        nodes, classes = ([normal(name) for name in tables.get(key, ())] for key in cls._place_fields)
        if len(nodes) * len(classes) > limits.LIST_LENGTH:
            raise InputError(f"classes: the classes times the nodes pass the limit of {limits.LIST_LENGTH:,}")
        return dict.fromkeys([*nodes, *classes, *(f"{c}@{node}" for c in classes for node in nodes)])

    def _faults(self) -> Iterator[str]:
        yield from super()._faults()
        if faults := list(self._name_faults()):
            yield from faults
        elif self.facts.layout.faults:
            yield from self.facts.layout.faults
        elif sum(loop.population for loop in self.facts.loops) > limits.COUNT:
            yield f"population: more jobs than the limit of {limits.COUNT:,} in all"

    def _name_faults(self) -> Iterator[str]:
        for key in self._place_fields if self.classes else ():
            for name in getattr(self, key):
                if "@" in name:
                    yield f"{key}.{name}: a name cannot hold @, which joins a class to a node; rename it"
        for name, tables in self.classes.items():
            if name in self.nodes:
                yield f"classes.{name}: a node has this name too; rename one of them"
            for node in tables.keys() - self.nodes.keys():
                yield f"classes.{name}.{node}: '{node}' is not a node; write [classes.{name}.NODE]"

    def require_stable(self) -> None:
        if faults := self.facts.unsettling:
            raise UnstableError(*faults[: limits.FAULTS])

    def _usual_metrics(self) -> Iterator[str]:
        facts = self.facts
        for site in facts.sites:
            if not site.stops:
                continue
            yield from (f"{name}[{site.name}]" for name in ("jobs", "sojourn", "throughput"))
            if site.servers < math.inf:
                yield f"utilization[{site.name}]"
            if site.can_refuse and not (site.blocks and not any(stop.gaps for stop in site.stops)):
                yield f"p_lost[{site.name}]"
            if any(stop.is_impatient for stop in site.stops):
                yield f"p_abandon[{site.name}]"
            if len(site.stops) > 1 and len(facts.stops) <= _MOST_USUAL:
                yield from (f"{name}[{stop.place}]" for stop in site.stops for name in ("jobs", "sojourn"))
        if len(self.nodes) > 1:
            for place in [f"[{name}]" for name in self.classes if facts.stops_at(name)] or [""]:
                yield from (f"throughput{place}", f"sojourn{place}")

    def _check_metric(self, metric: Metric) -> None:
        if metric.name in _PER_VISIT and not self.facts.stops_at(metric.place):
            raise InputError(f"metric '{metric}': no job ever comes to '{metric.place}'; check the routing")
        if metric.name == "utilization" and not self.facts.full_speed(metric.place):
            raise InputError(
                f"metric '{metric}': infinitely many servers have no utilization; "
                f"ask for jobs{f'[{metric.place}]' if metric.place else ''}, the number that are busy"
            )

    @cached_property
    def facts(self) -> "NetworkFacts":
        return NetworkFacts(self)


class NetworkFacts(Facts[Network]):
    """Where jobs go, and whether the network can settle."""

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.scenario.nodes, self.scenario.classes)

    @cached_property
    def sites(self) -> list[Site]:
        """The nodes, in the scenario's order."""
        return list(self.layout.sites.values())

    @property
    def stops(self) -> list[Stop]:
        """Each class at each node that it visits."""
        return self.layout.stops

    @property
    def loops(self) -> list[Loop]:
        return self.layout.loops

    @cached_property
    def is_closed(self) -> bool:
        """Whether every class is."""
        return all(stop.loop for stop in self.stops)

    @cached_property
    def _stops_by_place(self) -> dict[str | None, list[Stop]]:
        found: dict[str | None, list[Stop]] = {}
        for stop in self.stops:
            for place in {None, stop.site.name, stop.job_class, stop.place}:
                found.setdefault(place, []).append(stop)
        return found

    def stops_at(self, place: str | None) -> list[Stop]:
        """The stops that make up a place, or for None the whole network."""
        return self._stops_by_place.get(place, [])

    def site_of(self, place: str | None) -> Site | None:
        """The node of a place that is NODE or CLASS@NODE."""
        sites = self.layout.sites
        return (sites.get(place) or sites.get(place.partition("@")[2])) if place else None

    def full_speed(self, place: str | None) -> float:
        """What `utilization` is a share of: the top speed of the place's nodes, without any infinite one."""
        site = self.site_of(place)
        visited = dict.fromkeys(stop.site for stop in self.stops_at(place)) if place else self.sites
        sites = [site] if site else visited
        return math.fsum(site.top_speed for site in sites if site.servers < math.inf)

    @property
    def queues(self) -> tuple[str, ...]:
        return tuple(stop.place for stop in self.stops)

    @property
    def least_crowd(self) -> int:
        return 2 * len(self.stops) * max(len(site.speeds) for site in self.sites)

    @cached_property
    def visits(self) -> Array:
        """By stop, if no job were lost: visits per unit of time, or for a closed class per cycle."""
        from scenarios._network.settling import nominal_flows

        return nominal_flows(self.stops)

    @cached_property
    def unsettling(self) -> list[str]:
        """Why there is surely no steady state."""
        from scenarios._network.settling import overloads, ring

        if names := [site.name for site in ring(self.sites)]:
            return [
                f"nodes.{names[0]}.when_full: the network can deadlock in the ring "
                f"{' → '.join([*names[:20], *['…'] * (len(names) > 20), names[0]])}, with each of these "
                'nodes full and blocked by the next; let one of them "lose", remove its capacity, '
                "or keep a population below their total capacity"
            ]
        return list(overloads(self.sites, self.stops))
