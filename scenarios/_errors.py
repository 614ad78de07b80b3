"""The errors that a user can mend."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input. The message names the file, the field and the mend; `faults` has a line for each."""

    def __init__(self, *faults: str, source: str | None = None) -> None:
        super().__init__(*faults)
        self.faults = faults
        self.source = source

    def __str__(self) -> str:
        prefix = f"{self.source}: " if self.source else ""
        if len(self.faults) == 1:
            return prefix + self.faults[0]
        return "\n  ".join([f"{prefix}{len(self.faults)} faults", *self.faults])


class UnstableError(InputError):
    """The system, or the part that was asked about, has no steady state."""


def suggest(word: str, known: Iterable[str]) -> str:
    """The mend for an unknown `word`: the nearest known one, or else the first few."""
    by_folded = {name.casefold(): name for name in known}
    if close := difflib.get_close_matches(word[:100].casefold(), list(by_folded)[:2000], n=1):
        return f"did you mean '{by_folded[close[0]]}'?"
    if not by_folded:
        return "there is none to choose from"
    names = list(by_folded.values())
    return "choose from " + ", ".join(names[:25]) + (", …" if len(names) > 25 else "")
