"""What validating returns: its findings, with the means to show and save them.

The reports are imported when they are used, as their libraries are slow to load.
"""

import json
from dataclasses import dataclass

from scenarios.internal import PathLike, writing
from validation._results import Grid, Judged, Suite


class _Shown(Judged):
    def save_html(self, path: PathLike) -> None:
        """Write one self-contained page."""
        from validation._reports.pages.html import page

        text = page(self)
        with writing(path) as file:
            file.write(text)

    def __repr__(self) -> str:
        from validation._reports.layout import plain_text
        from validation._reports.terminal import show_all

        return plain_text(show_all(self))

    def _repr_html_(self) -> str:
        from validation._reports.layout import as_html
        from validation._reports.terminal import show_all

        return as_html(show_all(self))


@dataclass(frozen=True, repr=False)
class Validation(Suite, _Shown):
    """The reports of one or more scenarios."""

    def save_baseline(self, path: PathLike) -> None:
        """Write these results, for a later `validate(..., baseline=path)`."""
        with writing(path) as file:
            json.dump(self.to_dict(), file, indent=1)

    def save_junit(self, path: PathLike) -> None:
        """Write JUnit XML: a suite for each scenario, and a test for each check and claim."""
        from validation._reports.junit import junit

        with writing(path, binary=True) as file:
            file.write(junit(self))


@dataclass(frozen=True, repr=False)
class Sweep(Grid, _Shown):
    """The reports of a grid of variants of one scenario. The last path varies fastest."""

    def save_plot(self, path: PathLike) -> None:
        """Draw the analytic line, the simulated band and the relative error, as PNG, SVG or PDF."""
        from validation._reports.plots import save_sweep_plot

        save_sweep_plot(self, path)
