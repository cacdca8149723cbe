"""The picture of a survival curve."""

from typing import TYPE_CHECKING

import numpy as np

from bayescr.extend import TWINS, Estimates, Histories, style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MARKERS = "osD^vP*X"


def plot_survival(estimates: Estimates, ax: "Axes | None") -> "Figure":
    """Each group's curve: the posterior with its band, and the MLE with its limits."""
    table = estimates.summary()
    table = table[[key.name == "survival" for key in table.index]]
    data = estimates.setup.prepared
    assert isinstance(data, Histories)
    times = np.append(0, data.intervals.cumsum())
    ends = data.occasions[-len(data.intervals) :]
    ax = ax or style.panels(1, 6.2)[0]

    group_of_row = np.array([", ".join(key.label[:-1]) for key in table.index])
    for number, group in enumerate(dict.fromkeys(group_of_row)):
        rows = table[group_of_row == group]
        first = ends.index(rows.index[0].label[-1])
        x = times[first : first + len(rows) + 1]
        colour = style.PALETTE[number % len(style.PALETTE)]
        for twin, look, columns, _ in TWINS:
            if rows[columns[0]].isna().all():
                continue
            value, lower, upper = np.vstack([np.ones(3), rows[columns].to_numpy(float)]).T
            label = style.plain(f"{group}, {twin}" if group else twin)
            face = look.get("markerfacecolor", colour)
            (line,) = ax.plot(x, value, color=colour, linestyle=look["linestyle"], label=label)
            line.set(marker=MARKERS[number % len(MARKERS)], markerfacecolor=face, markersize=4)
            line.set_markevery(max(1, len(x) // 12))
            if twin == "posterior" or not estimates.posterior:
                ax.fill_between(x, lower, upper, color=colour, alpha=0.15, linewidth=0)
            else:
                ax.plot(x, np.column_stack([lower, upper]), color=colour, linestyle=":", linewidth=0.8)
    ax.set_ylim(0, 1.02)
    ax.legend(frameon=False, loc="lower left")
    return style.dress(ax, f"time since occasion {data.occasions[0]}", "share still alive, with 95% intervals")
