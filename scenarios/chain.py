"""Any Markov chain of GI/G/1 type, given by its arcs (the method of Riska, Smirni and Ciardo)."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from scenarios import _limits
from scenarios._fields import Folded, Model, Name, NonNegative, Probability, Reference, Whole
from scenarios._metrics import offer
from scenarios._scenario import Scenario

__all__ = ["Arc", "Chain"]


class Arc(Model):
    """A transition. In Python, `from` is spelled `from_`."""

    from_: Reference = Field(alias="from")
    to: Reference
    rate: NonNegative
    jump: Annotated[int, Field(strict=True, ge=-1000, le=1000), Whole] = 0
    """The change of level, for an arc into a phase."""
    geometric: Annotated[Probability, Field(le=0.9999)] = 0.0
    """g, to add k more levels with probability (1 − g)·g^k."""
    floor: Reference | None = None
    """The boundary state where a jump ends that would end below level 1."""

    @model_validator(mode="before")
    @classmethod
    def _accept_python_spelling(cls, table: Any) -> Any:
        if isinstance(table, dict) and "from_" in table:
            return {"from" if key == "from_" else key: value for key, value in table.items()}
        return table


class Chain(Scenario):
    """Level 0 has the `boundary` states, and every higher level the `phases`. `jobs` is the level."""

    _place_fields = ("boundary", "phases")
    _offered = offer(whole="jobs jobs_var p_jobs", place="p_in")

    system: Annotated[Literal["chain"], Folded] = "chain"
    boundary: Annotated[tuple[Name, ...], Field(min_length=1, max_length=_limits.PHASES)]
    phases: Annotated[tuple[Name, ...], Field(min_length=1, max_length=_limits.PHASES)]
    arcs: Annotated[tuple[Arc, ...], Field(min_length=1, max_length=_limits.LIST_LENGTH)]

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

    def _usual_metrics(self) -> Iterator[str]:
        yield from ("jobs", "jobs_var", "p_jobs[0]", "p_jobs[1]")
        yield from (f"p_in[{name}]" for name in self.places)
