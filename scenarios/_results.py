"""What the results of solving, simulating and validating have in common."""

import math
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

FORMAT = 1


class Result:
    """Something with a row per metric or check, and a JSON form."""

    def _rows(self) -> list[dict[str, Any]]:
        raise NotImplementedError

    def _fields(self) -> dict[str, Any]:
        raise NotImplementedError

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints. A number that is infinite or unknown is None."""
        return finite({"format": FORMAT, "version": version("queuecheck")} | self._fields())

    def to_frame(self) -> "pd.DataFrame":
        """A tidy table."""
        import pandas as pd

        return pd.DataFrame(self._rows())

    def _repr_html_(self) -> str:
        return self.to_frame().to_html(index=False, na_rep="")


def finite(value: Any) -> Any:
    """`value` as strict JSON has it: lists for tuples, and None for NaN and infinity."""
    if isinstance(value, dict):
        return {key: finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [finite(item) for item in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value
