"""A table that has a picture of its own."""

from typing import TYPE_CHECKING

import pandas as pd
from pandas.plotting import PlotAccessor

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class _Plot(PlotAccessor):
    """`table.plot()` draws the table's own picture, and returns its figure. With other arguments it is pandas's."""

    def __call__(self, *arguments: object, **options: object) -> "Figure | Axes":
        if arguments or set(options) - {"ax"}:
            return super().__call__(*arguments, **options)
        return self._parent.picture(options.get("ax"))


class Pictured(pd.DataFrame):
    """A DataFrame whose `plot()` is its `picture`."""

    @property
    def plot(self) -> _Plot:
        """Draw it, and return the figure. Given a `kind` or columns, it plots as any DataFrame does."""
        return _Plot(self)

    def picture(self, ax: "Axes | None") -> "Figure":
        """What `plot()` draws."""
        raise NotImplementedError
