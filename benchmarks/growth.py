"""The cost of a gradient in the ten simulated studies: with ten times the animals, and beside its limit."""

from functools import partial

import numba
import numpy as np
from common import header, in_turn, row
from real_size import HERE, bold_unless, measure
from studies import STUDIES

from bayescr.interpreter import simd
from bayescr.posterior.ceiling import first_m
from bayescr.posterior.run import Run

BLOCKS, ROUNDS = 32, 100  # of the numbers whose exponentials are timed, which stay in the nearest cache


def gradient(model):
    """The posterior's gradient at its mode, as work for `timed`."""
    likelihood = model.setup.posterior_likelihood
    sampler = Run(likelihood, 25 * first_m(likelihood)).sampler
    return partial(sampler.density, sampler.mode), 50


def with_more_animals(name):
    small, large = (gradient(STUDIES[name](np.random.default_rng(1), times)) for times in (1, 10))
    seconds, ratio = in_turn(small, large, rounds=9)
    fits = [measure(HERE.parent, name, 1, times) for times in (1, 10)]
    memory = [fit["peak"] - fit["libraries"] for fit in fits]
    row(
        name,
        f"{1e6 * seconds / ratio:,.0f}",
        bold_unless(ratio <= 12, f"{ratio:.1f}"),
        f"{memory[0]:.2f}",
        bold_unless(memory[1] <= 12 * memory[0], f"{memory[1] / memory[0]:.1f}"),
        f"{fits[1]['seconds']:.0f}",
    )


@numba.njit
def exponentials_and_logarithms(x, out, exponentials, logarithms):
    """Take this many blocks of each, with the quickest vector code that bayescr has. NumPy's is slower."""
    for i in range(exponentials):
        simd.put(out, 0, i % BLOCKS, simd.exp(simd.get(x, 0, i % BLOCKS)))
    for i in range(logarithms):
        simd.put(out, 0, i % BLOCKS, simd.log(simd.get(x, 0, i % BLOCKS)))


def needed_by_fish(model):
    """One exponential for each fish and interval after its release, and one logarithm for each fish."""
    data = model.data
    return (data.n_occasions - 1 - data.first).sum(), len(data.y)


def needed_by_leopards(model):
    """In the cells that are not skipped: an exponential for each hazard and history, and a logarithm for a hazard."""
    family = model.setup.posterior_likelihood.family
    work = family.sum_for(*range(len(family.masks)))._work()  # noqa: SLF001 (only the kernels know)
    blocks = slice(work.plan.n_blocks)
    hazards, histories = work.hazards.on[blocks].sum(), work.centres.on[blocks].sum()
    return simd.WIDTH * (hazards + histories), simd.WIDTH * hazards


def beside_the_limit(name, needed):
    model = STUDIES[name](np.random.default_rng(1))
    work = gradient(model)
    exponentials, logarithms = needed(model)
    x, out = simd.aligned(1, BLOCKS), simd.aligned(1, BLOCKS)
    x[...] = np.random.default_rng(0).random(x.shape)
    blocks = [ROUNDS * count // simd.WIDTH for count in (exponentials, logarithms)]
    seconds, ratio = in_turn((partial(exponentials_and_logarithms, x, out, *blocks), 5), work, rounds=9)
    limit = seconds / ratio / ROUNDS
    row(
        name,
        f"{exponentials:,}; {logarithms:,}",
        f"{1e6 * limit:.0f}",
        f"{1e6 * seconds:,.0f}",
        f"{seconds / limit:.1f}",
    )


if __name__ == "__main__":
    header("study", "gradient, µs", "times that (12)", "GB above the libraries", "times that (12)", "both twins, s")
    for name in STUDIES:
        with_more_animals(name)
    header("study", "exponentials; logarithms", "limit, µs", "gradient, µs", "ratio")
    beside_the_limit("fish", needed_by_fish)
    beside_the_limit("leopards", needed_by_leopards)
