"""What formulas, labels and θ mean in a fit saved in format 1. Nothing here may change, or those fits would."""

import re
from collections.abc import Collection, Mapping

import numpy as np
from numpy.typing import NDArray

from bayescr.design.basis import Basis
from bayescr.design.blocks import Block, default_prior, effects_about
from bayescr.design.fixed import Pin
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
    "p",
    "phi",
    "pi",
    "rate",
    "dispersion",
    "resident_share",
    "transition",
    "alpha",
    "drift",
    "persistence",
    "sd",
    "pent",
    "growth",
    "recruitment",
    "seniority",
    "leave",
    "stay_away",
    "f",
    "r",
    "D",
    "g0",
    "lambda0",
    "sigma",
    "z",
)


def _formula(name: str, text: str) -> str:
    """A random effect stood for an intercept wherever it was written, and a number in a product for nothing."""
    is_plain_sum = re.fullmatch(r"[^0:*/-]*", text)
    if not is_plain_sum:
        fixed = MULTIPLIER.sub("", RANDOM.sub("1", text))
        random = [f"(1 | {quote(word)})" for word in dict.fromkeys(RANDOM.findall(text))]
        text = " + ".join([fixed, *random])
    by_move = name == "transition" and not {"state", "to", "move"} & set(words_in(text))
    always_had_intercepts = name in ("pi", "alpha") or by_move
    drops_intercept = re.search(r"\b0\b|-\s*1\b", text)
    return f"{text} + 1" if always_had_intercepts and drops_intercept else text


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

    remarks_on_rows = False
    fixes_the_typical_animal = False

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

    def read_pins(self, pins: Mapping[str, float]) -> dict[str, Pin]:
        return {label: Pin(self.select(label), value) for label, value in pins.items()}

    def data_cells(self) -> NDArray | bool:
        return self.real

    def parametrise(self, weights: NDArray) -> None:
        self.design = Design(self.formula, self.words, self.cells, weights, middles={})
        self.design.aliased = {}
        self.size = len(self.design.names)
        self.own = sorted(self.design.names.index(name) for name in self.own_names)
        if self.stored is not None:
            self.adopt(self.stored)
        elif self.own or not self.one_for_each_level():
            basis, self.roles = self._basis()
            self.basis = basis * self.scale

    def _basis(self) -> tuple[NDArray, list[str]]:
        """The average and the standardised effects, and then the coefficients that have priors of their own."""
        design = self.design
        eye = np.eye(self.size)
        constant = eye[0] if design.term[0] == "Intercept" else np.linalg.lstsq(design.X, np.ones(len(design.X)))[0]
        centred = np.allclose(design.X @ constant, 1) and np.allclose(constant[self.own], 0)
        rest = sorted(set(range(self.size)) - set(self.own), key=self._rank)
        vectors = eye[:, rest]
        roles = [design.term[j] for j in rest]
        if centred:
            vectors = np.column_stack([constant, vectors])
            roles = ["average", *roles]
        basis, kept = design.orthonormal(vectors)
        roles = [roles[j] for j in kept]
        for j in self.own:
            vector = eye[j]
            if centred:
                vector = vector - (design.weights @ design.X[:, j]) * constant
            basis = np.column_stack([basis, vector / np.linalg.norm(design.R @ vector)])
            roles.append("own")
        return basis, roles

    def _rank(self, j: int) -> tuple[int, bool, list[str], int]:
        """A column's place in the basis: main effects first, and factors before numbers."""
        column = self.design.columns[j]
        is_numeric = all(level is None for _, level in column)
        return len(column), is_numeric, sorted(atom.text for atom, _ in column), j

    def blocks(self, priors: Mapping[str, Prior]) -> list[Block]:
        """The priors under which an unsaturated parameter was sampled."""
        name = self.name
        link = self.space.link
        roles = np.array(self.roles)
        eye = np.eye(self.size)
        found = []
        if roles[0] == "average":
            prior = priors[name].on(link, name) if name in priors else default_prior(self)
            found.append(Block(f"{name}_average", f"average {name}", prior, eye[:1] * self.scale, link))
        terms = [term for term in dict.fromkeys(self.roles) if term not in ("average", "own")]
        for number, term in enumerate(terms, 1):
            matrix = eye[roles == term]
            about = effects_about(term, name, len(matrix))
            found.append(Block(f"{name}_effect_{number}", about, Prior("Normal", (0, len(matrix) ** -0.5)), matrix))
        for column in self.own:
            key = f"{name}:{self.design.names[column]}"
            prior = priors[key].on(IDENTITY, key)
            found.append(Block(f"{name}_coefficient_{column + 1}", key, prior, self.basis[[column]]))
        return found
