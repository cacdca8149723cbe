"""A family's arrays at many draws of the posterior, without a copy for each of the records that share their values."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from bayescr.encounters.animals import distinct_rows


@dataclass(frozen=True)
class Kinds:
    """Records of one group that have the same values in some arrays, at every draw."""

    of_record: NDArray
    examples: NDArray  # one record of each kind

    def totals(self, counts: NDArray, weights: NDArray) -> NDArray:
        """Σ counts (draws, records) · weights (records, T) over the records of each kind, as (draws, kinds, T)."""
        n_records, T = weights.shape
        record, t = np.nonzero(weights)
        cells = (self.of_record[record] * T + t, record)
        by_cell = sparse.csr_array((weights[record, t].astype(float), cells), (len(self.examples) * T, n_records))
        return (by_cell @ counts.T).T.reshape(len(counts), -1, T)


@dataclass
class Drawn(Mapping[str, NDArray]):
    """By name, an array with the draws as its first axis and the records as its second.

    `distinct` has a column for each distinct value, and `places` says which one each cell of an array has.
    """

    distinct: NDArray
    places: Mapping[str, NDArray]
    handed_out: int = field(default=0, init=False)  # numbers for each draw, by which the memory in use is judged

    def __getitem__(self, name: str) -> NDArray:
        return self._at(self.places[name])

    def _at(self, places: NDArray) -> NDArray:
        self.handed_out += places.size
        return self.distinct[:, places]

    def __iter__(self) -> Iterator[str]:
        return iter(self.places)

    def __len__(self) -> int:
        return len(self.places)

    def kinds(self, names: Sequence[str], group: NDArray) -> Kinds:
        """The kinds of record, by their group and their values in these arrays."""
        columns = [column for name in names for column in self.places[name].reshape(len(group), -1).T]
        varying = [column for column in columns if np.any(column != column[0])]
        examples, of_record = distinct_rows([group, *varying], len(group))
        return Kinds(of_record, examples)

    def of(self, name: str, kinds: Kinds) -> NDArray:
        """An array with one row for each kind, in place of each record."""
        return self._at(self.places[name][kinds.examples])

    def first(self, name: str) -> NDArray:
        """An array at the first draw."""
        return self.distinct[0, self.places[name]]
