"""Gather a tape's nodes into bundles of one shape, from its terms down to its inputs.

A bundle's operands are bundles too, with their nodes in the matching order, so nothing has to be moved about. A node
that several bundles need is worked out in each, unless that is costly. Work that only one term or bundle of terms needs
makes up a tile, whose values and derivatives can be found and then forgotten while they are still in the cache.
"""

import heapq
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from bayescr.interpreter.bundles.shapes import Shapes
from bayescr.interpreter.kernels import ADD, CONST, EXP, TOP

SMALLEST, LARGEST = 5, 128  # nodes in a bundle
MANY_LEAVES = 12  # a sum or maximum of this many numbers is taken over bundles
COSTLY = 8  # additions; costlier nodes are fetched, where bundles would work them out more than twice over
SHARED, UNCLAIMED = 0, -1  # in place of a tile's number


@dataclass(eq=False, slots=True)
class Bundle:
    """Nodes that are worked out side by side, or else fetched from where they are.

    Attributes
    ----------
    operands
        Bundles, or a single node where it is the operand of all of them. There are none if the nodes are fetched.
    is_home
        Whether this is where its nodes are found, when they are needed singly.
    weights
        The weight of each node as a term of the sum, if they are terms.
    """

    nodes: NDArray
    tile: int = UNCLAIMED
    operands: tuple["Bundle | int", ...] = ()
    is_home: bool = False
    weights: NDArray | None = None


@dataclass(slots=True)
class Single:
    """A node that is worked out alone. A sum or a maximum of many has `parts`, each with its number of nodes."""

    node: int
    tile: int
    parts: list[tuple[Bundle | int, int]] | None = None


@dataclass
class _Needs:
    """What is needed of one shape: bundles, by their nodes; single nodes, with their tiles; and terms."""

    bundles: dict[bytes, Bundle] = field(default_factory=dict)
    singles: dict[int, int] = field(default_factory=dict)
    terms: NDArray | None = None


def _joined(tile: int, other: int) -> int:
    """The tile of something that two tiles need."""
    if UNCLAIMED in (tile, other):
        return max(tile, other)
    return tile if tile == other else SHARED


def _cut(nodes: NDArray) -> list[NDArray]:
    return [nodes[start : start + LARGEST] for start in range(0, len(nodes), LARGEST)]


def fewest_steps(shapes: Shapes) -> float:
    """About how many bundles and single nodes there would be."""
    alike = shapes.alike[shapes.op > CONST]
    return float(np.where(alike < SMALLEST, 1, 1 / np.minimum(alike, LARGEST)).sum())


class Search:
    """Finds the steps that give the terms. Each comes after the steps that need it.

    Attributes
    ----------
    single_terms
        The terms that are in no bundle.
    """

    def __init__(self, shapes: Shapes) -> None:
        self.shapes = shapes
        self.steps: list[Bundle | Single] = []
        self.single_terms: list[int] = []
        self._needs: dict[int, _Needs] = {}
        self._waiting: list[int] = []  # a heap of the shapes that are needed, the latest first
        self._n_tiles = 0
        for terms in shapes.by_shape(np.flatnonzero(shapes.weight).astype(np.int32)):
            self._needs_of(terms[0]).terms = terms

    def finish(self, most_steps: float) -> bool:
        """Find every step, unless there are too many."""
        while self._waiting and len(self.steps) <= most_steps:
            self._settle(self._needs.pop(-heapq.heappop(self._waiting)))
        return len(self.steps) <= most_steps

    def _needs_of(self, node: int) -> _Needs:
        shape = self.shapes.shape.item(node)
        needs = self._needs.get(shape)
        if needs is None:
            needs = self._needs[shape] = _Needs()
            heapq.heappush(self._waiting, -shape)
        return needs

    def _need_single(self, node: int, tile: int) -> int:
        if self.shapes.op.item(node) > CONST:
            singles = self._needs_of(node).singles
            singles[node] = _joined(singles.get(node, UNCLAIMED), tile)
        return node

    def _need(self, nodes: NDArray, tile: int) -> Bundle | int:
        """The bundle of these nodes of one shape, or their one node if they are all the same."""
        key = nodes.tobytes()
        if key == key[: nodes.itemsize] * len(nodes):
            return self._need_single(nodes.item(0), tile)
        bundles = self._needs_of(nodes.item(0)).bundles
        bundle = bundles.get(key)
        if bundle is None:
            bundle = bundles[key] = Bundle(nodes)
        bundle.tile = _joined(bundle.tile, tile)
        return bundle

    def _claimed(self, tile: int) -> int:
        """The tile, or a new one for a term that nothing else needs."""
        if tile != UNCLAIMED:
            return tile
        self._n_tiles += 1
        return self._n_tiles

    def _fetch(self, bundle: Bundle, singles: dict[int, int]) -> None:
        for node in bundle.nodes.tolist():
            singles[node] = _joined(singles.get(node, UNCLAIMED), bundle.tile)
        self.steps.append(bundle)

    def _settle(self, needs: _Needs) -> None:
        """Decide how to work out all that is needed of one shape."""
        shapes, bundles, singles = self.shapes, needs.bundles, needs.singles
        terms = [] if needs.terms is None else needs.terms.tolist()
        example = next(iter(bundles.values())).nodes.item(0) if bundles else next(iter(terms or singles))
        if shapes.op.item(example) <= CONST:
            self.single_terms += terms
            return

        if len(bundles) > 2 and shapes.cost[example] > COSTLY:
            repeats = sum(len(bundle.nodes) for bundle in bundles.values()) / shapes.alike[example]
            if repeats > 2:
                for bundle in bundles.values():
                    self._fetch(bundle, singles)
                bundles.clear()

        if len(singles.keys() | terms) < SMALLEST:
            self.single_terms += terms
            for node, tile in (dict.fromkeys(terms, UNCLAIMED) | singles).items():
                self._work_out_single(node, self._claimed(tile))
        else:
            for nodes in _cut(np.array(terms, np.int32)):
                bundles.setdefault(nodes.tobytes(), Bundle(nodes)).weights = shapes.weight[nodes]
            for nodes in _cut(np.array(sorted(singles), np.int32)):
                home = bundles.setdefault(nodes.tobytes(), Bundle(nodes))
                home.is_home = True
                for tile in {singles[node] for node in nodes.tolist()}:
                    home.tile = _joined(home.tile, tile)
        for bundle in bundles.values():
            self._work_out(bundle)

    def _work_out(self, bundle: Bundle) -> None:
        shapes = self.shapes
        bundle.tile = self._claimed(bundle.tile)
        self.steps.append(bundle)
        left = self._need(shapes.a.take(bundle.nodes), bundle.tile)
        if shapes.op.item(bundle.nodes.item(0)) >= EXP:
            bundle.operands = (left,)
        else:
            bundle.operands = (left, self._need(shapes.b.take(bundle.nodes), bundle.tile))

    def _work_out_single(self, node: int, tile: int) -> None:
        shapes = self.shapes
        single = Single(node, tile)
        self.steps.append(single)
        if shapes.op.item(node) not in (ADD, TOP) or shapes.n_leaves.item(node) < MANY_LEAVES:
            self._need_single(shapes.a.item(node), tile)
            self._need_single(shapes.b.item(node), tile)
            return
        single.parts = []
        for leaves in shapes.by_shape(shapes.leaves(node)):
            if len(leaves) < SMALLEST:
                single.parts += [(self._need_single(leaf, tile), 1) for leaf in leaves.tolist()]
            else:
                single.parts += [(self._need(nodes, tile), len(nodes)) for nodes in _cut(leaves)]
