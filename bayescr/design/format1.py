"""What formulas, labels and θ mean in a fit saved in format 1. Nothing here may change, or those fits would."""

import re
from collections.abc import Collection, Mapping

import numpy as np
from numpy.typing import NDArray

from bayescr.design.basis import Basis
from bayescr.design.blocks import Block, default_prior
from bayescr.design.formula import FormulaOrNumber, quote, words_in
from bayescr.design.labels import Selection, select
from bayescr.design.links import IDENTITY
from bayescr.design.matrix import Design
from bayescr.design.parameter import Parameter
from bayescr.design.priors import Prior
from bayescr.design.space import Space, Variable

RANDOM = re.compile(r"\(\s*1\s*\|\s*([^()|]+?)\s*\)")
MULTIPLIER = re.compile(r"(?<![\w.`'\"])[\d.]+\s*:|:\s*[\d.]+(?![\w.`'\"])")
FORMULAS = (
    *("p", "phi", "pi", "rate", "dispersion", "resident_share", "transition", "alpha", "drift", "persistence", "sd"),
    *("pent", "growth", "recruitment", "seniority", "leave", "stay_away", "f", "r", "D", "g0", "lambda0", "sigma", "z"),
)


def _formula(name: str, text: str) -> str:
    """A random effect stood for an intercept wherever it was written, and a number in a product for nothing."""
    fixed = MULTIPLIER.sub("", RANDOM.sub("1", text))
    if not re.fullmatch(r"[^0:*/-]*", text):
        text = " + ".join([fixed, *(f"(1 | {quote(word)})" for word in dict.fromkeys(RANDOM.findall(text)))])
    by_move = name == "transition" and not {"state", "to", "move"} & set(words_in(text))
    always_had_intercepts = name in ("pi", "alpha") or by_move
    return f"{text} + 1" if always_had_intercepts and re.search(r"\b0\b|-\s*1\b", text) else text


def translate(options: Mapping[str, object]) -> dict[str, object]:
    """A model's arguments, with each formula written so that today it means what it meant then."""
    return {
        name: _formula(name, value) if name in FORMULAS and isinstance(value, str) else value
        for name, value in options.items()
    }


class Format1Parameter(Parameter):
    """Columns are not centred, a label goes to the first word that fits, and θ depends on the priors.

    `own` names the coefficients that have a prior. Each has a θ that is a multiple of it.
    """

    remarks_on_rows = fixes_the_typical_animal = False

    def __init__(
        self,
        name: str,
        space: Space,
        spec: FormulaOrNumber,
        pins: Mapping[str, float],
        real: NDArray | bool,
        stored: Basis | None,
        own: Collection[str],
    ) -> None:
        self.own_names = own
        super().__init__(name, space, spec, pins, real, stored)

    def look_up(self, word: str) -> Variable:
        return self.space.word(word, self.name)

    def select(self, label: str) -> Selection:
        return select(label, self.name, self.space, [*self.words, *self.space.shown], guess=True)

    def read_pins(self, pins: Mapping[str, float]) -> dict[str, tuple[Selection, float]]:
        return {label: (self.select(label), value) for label, value in pins.items()}

    def data_cells(self) -> NDArray | bool:
        return self.real

    def parametrise(self, weights: NDArray) -> None:
        self.design = design = Design(self.formula, self.words, self.cells, weights, middles={})
        design.aliased = {}
        self.size, self.own = len(design.names), sorted(map(design.names.index, self.own_names))
        if self.stored is not None:
            self.adopt(self.stored)
        elif self.own or not self.one_for_each_level():
            basis, self.roles = self._basis()
            self.basis = basis * self.scale

    def _basis(self) -> tuple[NDArray, list[str]]:
        design, eye = self.design, np.eye(self.size)
        constant = eye[0] if design.term[0] == "Intercept" else np.linalg.lstsq(design.X, np.ones(len(design.X)))[0]
        centred = np.allclose(design.X @ constant, 1) and np.allclose(constant[self.own], 0)
        rest = sorted(set(range(self.size)) - set(self.own), key=self._rank)
        vectors, roles = eye[:, rest], [design.term[j] for j in rest]
        if centred:
            vectors, roles = np.column_stack([constant, vectors]), ["average", *roles]
        basis, kept = design.orthonormal(vectors)
        for j in self.own:
            vector = eye[j] - (design.weights @ design.X[:, j]) * constant if centred else eye[j]
            basis = np.column_stack([basis, vector / np.linalg.norm(design.R @ vector)])
        return basis, [roles[j] for j in kept] + ["own" for _ in self.own]

    def _rank(self, j: int) -> tuple[int, bool, list[str], int]:
        column = self.design.columns[j]
        return len(column), all(level is None for _, level in column), sorted(atom.text for atom, _ in column), j

    def blocks(self, priors: Mapping[str, Prior]) -> list[Block]:
        """The priors under which an unsaturated parameter was sampled."""
        name, link, roles, eye, found = self.name, self.space.link, np.array(self.roles), np.eye(self.size), []
        if roles[0] == "average":
            prior = priors[name].on(link, name) if name in priors else default_prior(self)
            found.append(Block(f"{name}_average", f"average {name}", prior, eye[:1] * self.scale, link))
        terms = [term for term in dict.fromkeys(self.roles) if term not in ("average", "own")]
        for number, term in enumerate(terms, 1):
            matrix = eye[roles == term]
            about = f"standardised effect{'s' if len(matrix) > 1 else ''} of {term} on {name}"
            found.append(Block(f"{name}_effect_{number}", about, Prior("Normal", (0, len(matrix) ** -0.5)), matrix))
        for column in self.own:
            key = f"{name}:{self.design.names[column]}"
            prior = priors[key].on(IDENTITY, key)
            found.append(Block(f"{name}_coefficient_{column + 1}", key, prior, self.basis[[column]]))
        return found
