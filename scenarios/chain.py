"""Any Markov chain of GI/G/1 type, given by its arcs (the method of Riska, Smirni and Ciardo)."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from scenarios._base import limits
from scenarios._base.arrays import Array
from scenarios._base.errors import InputError, listed
from scenarios._model.fields import Folded, Model, Name, NonNegative, Probability, Reference, Whole
from scenarios._model.metrics import Metric, offer
from scenarios._model.scenario import Facts, Scenario
from scenarios._stability.drift import closed_classes, require_downward_drift

__all__ = ["Arc", "Chain"]


class Arc(Model):
    """A transition. In Python, `from` is spelled `from_`."""

    from_: Reference = Field(alias="from")
    to: Reference
    rate: NonNegative = 0.0
    jump: Annotated[int, Field(strict=True, ge=-1000, le=1000), Whole] = 0
    """The change of level, for an arc into a phase."""
    geometric: Annotated[Probability, Field(le=0.9999)] = 0.0
    """g, to add k more levels with probability (1 − g)·g^k."""
    floor: Reference | None = None
    """The boundary state where a jump ends that would end below level 1."""
    prob: Annotated[NonNegative, Field(le=1)] = 0.0
    """In place of rate, for a chain in discrete time: the probability of this arc in one step."""

    @model_validator(mode="before")
    @classmethod
    def _accept_python_spelling(cls, table: Any) -> Any:
        if isinstance(table, dict) and "from_" in table:
            return {"from" if key == "from_" else key: value for key, value in table.items()}
        return table

    @model_validator(mode="after")
    def _check_form(self) -> Self:
        if len(self.model_fields_set & {"rate", "prob"}) != 1:
            raise ValueError("give a rate, or for a chain in discrete time a prob")
        return self

    @property
    def _mean_rise(self) -> float:
        """The mean number of levels gained, with a fall counted as 0."""
        return max(self.jump, 0) + self.geometric ** (1 + max(-self.jump, 0)) / (1 - self.geometric)

    @property
    def _mean_fall(self) -> float:
        """The mean number of levels lost, far from the floor."""
        return float((1 - self.geometric ** np.arange(1, 1 - self.jump)).sum()) if self.jump < 0 else 0.0


class Chain(Scenario):
    """Level 0 has the `boundary` states, and every higher level the `phases`. `jobs` is the level."""

    _place_fields = ("boundary", "phases")
    _offered = offer(whole="jobs jobs_var jobs_moment p_jobs", place="p_in p_state")

    system: Annotated[Literal["chain"], Folded] = "chain"
    boundary: Annotated[tuple[Name, ...], Field(min_length=1, max_length=limits.PHASES)]
    phases: Annotated[tuple[Name, ...], Field(min_length=1, max_length=limits.PHASES)]
    arcs: Annotated[tuple[Arc, ...], Field(min_length=1, max_length=limits.LIST_LENGTH)]

    def _faults(self) -> Iterator[str]:
        yield from super()._faults()
        names = self.boundary + self.phases
        for name in dict.fromkeys(name for name in names if names.count(name) > 1):
            yield f"phases: '{name}' is declared twice among boundary and phases; rename one"
        for i, arc in enumerate(self.arcs, 1):
            lowest = arc.jump + (arc.from_ in self.phases)
            if arc.to in self.boundary and (arc.jump or arc.geometric or arc.floor):
                yield f"arcs.{i}: an arc into a boundary state takes no jump, geometric or floor; remove them"
            elif arc.to in self.phases and lowest < 1 and arc.floor is None:
                yield f"arcs.{i}: can end below level 1; add a floor, or a jump of {arc.jump + 1 - lowest}"
            elif arc.floor is not None and arc.floor not in self.boundary:
                yield f"arcs.{i}.floor: '{arc.floor}' is a phase; name a boundary state"
        kinds = ["prob" if "prob" in arc.model_fields_set else "rate" for arc in self.arcs]
        if other := next((i for i, kind in enumerate(kinds, 1) if kind != kinds[0]), 0):
            yield f"arcs.{other}: has a {kinds[other - 1]}, and arc 1 a {kinds[0]}; give all arcs the same"
        totals = defaultdict[str, float](float)
        for arc in self.arcs:
            totals[arc.from_] += arc.prob
        for name, total in totals.items():
            if total > 1 + limits.ROUND_OFF:
                yield f"arcs: the probs from '{name}' sum to {total:.9g}; make them sum to 1 at most"

    def _check_metric(self, metric: Metric) -> None:
        if len(metric.places) > 1:
            raise InputError(
                f"metric '{metric}': the chain is in one place at a time; name one, with its level"
            )

    def _usual_metrics(self) -> Iterator[str]:
        yield from ("jobs", "jobs_var", "p_jobs[0]", "p_jobs[1]")
        yield from (f"p_in[{name}]" for name in self.places)

    def require_stable(self) -> None:
        """Raise UnstableError if the level drifts away, and InputError if the chain is reducible.

        States that the chain leaves for good are allowed, as a rate of 0 makes them: their probability is 0.
        """
        arcs = self.facts.arcs
        moving = {arc.from_ for arc in arcs if arc.rate and (arc.to != arc.from_ or arc.to in self.phases)}
        if stuck := [name for name in self.places if name not in moving]:
            raise InputError(f"arcs: the chain is reducible, as no arc leaves {listed(stuck)}; add one")
        if len(classes := self.facts.closed) > 1:
            raise InputError(
                f"arcs: the chain is reducible, as no path joins {{{listed(classes[0])}}} and "
                f"{{{listed(classes[1])}}}; add arcs between them, or remove one of the two"
            )
        first = len(self.boundary)
        rise, fall = np.zeros((2, len(self.places)))
        for arc in arcs:
            source = self.facts.place_index[arc.from_]
            rise[source] += arc.rate * arc._mean_rise
            fall[source] += arc.rate * arc._mean_fall
        crashes, rates = np.hsplit(self.facts.rates()[first:], [first])
        require_downward_drift(
            "arcs", self.phases, rates, rise=rise[first:], fall=fall[first:], crashes=crashes.sum(axis=1)
        )

    @cached_property
    def facts(self) -> "ChainFacts":
        return ChainFacts(self)


class ChainFacts(Facts[Chain]):
    """Where the arcs lead."""

    @property
    def is_discrete(self) -> bool:
        """Whether time goes in steps. In each, the chain stays where it is unless it takes an arc."""
        return "prob" in self.scenario.arcs[0].model_fields_set

    @cached_property
    def arcs(self) -> tuple[Arc, ...]:
        """In discrete time, each with its probability as its rate: the mean number of moves in one step."""
        arcs = self.scenario.arcs
        return tuple(arc.model_copy(update={"rate": arc.prob}) for arc in arcs) if self.is_discrete else arcs

    def rates(self) -> Array:
        """From place to place, far from the floor."""
        index = self.place_index
        rates = np.zeros((len(index), len(index)))
        for arc in self.arcs:
            rates[index[arc.from_], index[arc.to]] += arc.rate
        return rates

    @cached_property
    def closed(self) -> list[list[str]]:
        """The sets of boundary states and phases that the chain never leaves."""
        index, paths = self.place_index, self.rates()
        for arc in self.arcs:
            if arc.floor and arc.jump + (arc.from_ in self.scenario.phases) < 1:
                paths[index[arc.from_], index[arc.floor]] += arc.rate
        return [np.array(self.scenario.places)[members].tolist() for members in closed_classes(paths)]
