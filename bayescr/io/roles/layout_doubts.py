"""Signs that a column in a table of detectors is more than a covariate."""

import re

from bayescr.errors import listing
from bayescr.io.columns.table import Table
from bayescr.io.columns.values import is_missing, key, number
from bayescr.io.options import SpatialOptions
from bayescr.io.roles.histories import numbered_series
from bayescr.io.roles.layouts import RETRIEVAL, SET_UP, TrapRoles, holds_dates
from bayescr.io.roles.spatial import doubt_sessions

_EFFORT = re.compile(
    r"effort|nights|days|hours|duration|trapnight|trapday|cameraday|operat|uptime|searched|^(ctn|tn|active)$"
)


def _doubt_series(table: Table, roles: TrapRoles) -> None:
    """Note a numbered series of amounts, such as week1 and week2."""
    for series in numbered_series(table):
        texts = [text for name in series for text in table.columns[name].texts if not is_missing(text)]
        if set(series) <= set(roles.covariates) and all(number(text) >= 0 for text in texts):
            table.doubt(
                "effort",
                f"{series[0]} to {series[-1]} in {table.source} were read as covariates. If they are effort on each "
                f"occasion, list them, as in effort=[{series[0]!r}, {series[1]!r}, ...]; if not, give effort=False.",
            )


def _doubt_places(table: Table, roles: TrapRoles, options: SpatialOptions) -> None:
    """Note coordinates that may not be metres on one plane."""
    x, y = roles.place
    unit = re.search(r"(?<![a-z])(km|ft|feet)(?![a-z])", x, re.I)
    if unit and options.units is None and options.crs is None:
        units = "km" if unit[1].lower() == "km" else "ft"
        table.doubt("place", f"{x} and {y} were read as metres. If they are not, give units={units!r}.")
    is_large = table.columns[y].where(lambda text: 180 < abs(number(text)) < 9000).all()
    if is_large and key(y).startswith("lat") and options.units is None:
        table.doubt(
            "place",
            f"{x} and {y} are not decimal degrees, and were read as metres. If they are degrees and minutes, convert "
            "them; if metres, give units='m'.",
        )
    for name in table.having(["zone", "utmzone"]):
        zones = {re.sub(r"^0+|[^0-9]", "", text) for text in table.columns[name].texts if re.match(r"\d", text)}
        if len(zones) > 1 and table.columns[y].where(lambda text: number(text) > 100_000).all():
            table.doubt(
                "place",
                f"{name} has several values, but {x} and {y} were read as one plane. If those are UTM zones, distances "
                "across them are wrong: give longitude and latitude with coordinates=, or each zone as a session.",
            )


def doubt_covariates(table: Table, roles: TrapRoles, options: SpatialOptions) -> None:
    """Note covariates that look like dates in use, effort or sessions."""
    if not table.headed:
        return
    by_name = [name for name in roles.covariates if SET_UP.fullmatch(key(name)) or RETRIEVAL.fullmatch(key(name))]
    dates = [name for name in roles.covariates if name in by_name or holds_dates(table, name)]
    if dates and options.active is not False and options.out_of_order is None:
        argument = "out_of_order" if roles.active else "active"
        state = "out of order" if roles.active else "in use"
        table.doubt(
            "effort",
            f"{listing(dates)} in {table.source} was read as a covariate. If it says when detectors were {state}, give "
            f"{argument}=('start', 'end') with those columns' names; if not, {argument}=False."
            + (" For further times in use, active= takes a list of pairs." if roles.active else ""),
        )
    efforts = [name for name in roles.covariates if _EFFORT.search(key(name))]
    efforts = [name for name in efforts if "inactive" not in key(name)]
    if efforts and options.effort is None and not roles.active:
        table.doubt(
            "effort",
            f"{listing(efforts)} in {table.source} was read as a covariate. If it is effort, give "
            f"effort={efforts[0] if len(efforts) == 1 else efforts!r}; if not, effort=False.",
        )
    if options.effort is None and not roles.active and not roles.usage:
        _doubt_series(table, roles)
    _doubt_places(table, roles, options)
    idle = [name for name in roles.covariates if re.search("inactive|downtime|outoforder|daysdown", key(name))]
    if idle and options.effort is None:
        table.doubt("effort", f"{listing(idle)} was not taken off the effort. Name the time in use with effort=.")
    if not roles.session and options.session is None:
        doubt_sessions(table, roles.covariates, places=False)
