"""Something that a fit reports."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from numpy.typing import NDArray

from bayescr.design.keys import Key
from bayescr.design.links import LOG, Link
from bayescr.design.tensors import Tensor
from bayescr.design.units import compound_numbers, compound_slope


def row_keys(name: str, dims: Sequence[str], labels: Sequence[tuple[str, ...]], role: str = "estimate") -> list[Key]:
    """The keys of a quantity's rows."""
    if role == "coefficient":
        return [Key(name.removesuffix("_coefficient"), term=label[0]) for label in labels]
    return [Key.of(name, dims, label) for label in labels]


@dataclass(frozen=True)
class Quantity:
    """A vector of values, each equal to floor + link⁻¹(eta).

    Attributes
    ----------
    dims, labels
        The names of its dimensions, and each value's coordinates along them.
    centre
        A plausible eta, from which "zero" and "infinite" are judged.
    interval
        For a rate per unit of time, the typical interval. They are judged on the rate over that interval.
    variance
        Sampling variance that remains when the parameters are known.
    lognormal
        Whether its interval is Burnham's lognormal one rather than Wald's on the log scale.
    role
        "estimate" for a row of the summary; "coefficient"; or "extra", kept only in `idata`.
    """

    name: str
    eta: Tensor
    link: Link = LOG
    dims: tuple[str, ...] = ()
    labels: list[tuple[str, ...]] = field(default_factory=lambda: [()])
    floor: Tensor | NDArray | float = 0.0
    centre: float = 0.0
    variance: Tensor | None = None
    lognormal: bool = False
    notes: list[str] | str = ""
    role: str = "estimate"
    interval: float = 1.0

    @cached_property
    def keys(self) -> list[Key]:
        """Its rows."""
        return row_keys(self.name, self.dims, self.labels, self.role)

    @property
    def rows(self) -> list[str]:
        """The names of its rows, for display."""
        return [str(key) for key in self.keys]

    @property
    def row_notes(self) -> list[str]:
        """The note on each row."""
        return [self.notes] * len(self.labels) if isinstance(self.notes, str) else self.notes

    def over_interval(self, eta: NDArray) -> NDArray:
        """Values of eta for the rate over the typical interval, which do not depend on the unit of time."""
        return compound_numbers(eta, self.link, self.interval)

    def per_unit(self, eta: NDArray | float) -> NDArray:
        """The reverse of `over_interval`."""
        return compound_numbers(eta, self.link, 1 / self.interval)

    def stretch(self, eta: NDArray) -> NDArray:
        """The slope of `over_interval`."""
        return compound_slope(eta, self.link, self.interval)

    @property
    def value(self) -> Tensor:
        """The values on their own scale."""
        return self.floor + self.link.invert_graph(self.eta)


def keys_of(quantities: Iterable[Quantity]) -> list[Key]:
    """The rows of several quantities, in order."""
    return [key for quantity in quantities for key in quantity.keys]
