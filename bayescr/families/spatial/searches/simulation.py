"""New finds. An animal leaves cues around its centre, and those in a plot, or on a line, are found."""

import numpy as np
from numpy.typing import NDArray

from bayescr.extend import ModelError, Searched, check_limit
from bayescr.families.spatial.searches.integrals import Kernel


def _cues(expected: NDArray, rng: np.random.Generator) -> NDArray:
    """A position among the flattened `expected` for each of a Poisson number of cues."""
    check_limit("simulated animals", expected.sum() / 10, "Simulate with a smaller lambda0.", ModelError)
    return np.repeat(np.arange(expected.size), rng.poisson(expected.ravel()))


def _in_plot(
    plot: Searched, kernel: Kernel, centres: NDArray, values: NDArray, rng: np.random.Generator
) -> tuple[NDArray, NDArray]:
    """The animal and the place of each find. `values` has each animal's rate, log σ and z."""
    animal = _cues(values[0], rng)
    _, log_sigma, z = values[:, animal]
    r = np.exp(log_sigma) * (rng.gamma(2 / z) / kernel.c) ** (1 / z)
    angle = rng.uniform(0, 2 * np.pi, len(animal))
    places = centres[animal] + r[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
    is_found = plot.contains(places)
    return animal[is_found], places[is_found]


def _on_line(
    line: Searched, kernel: Kernel, centres: NDArray, values: NDArray, rng: np.random.Generator
) -> tuple[NDArray, NDArray]:
    """The same for a line. Each edge gets cues at its highest rate, which are then thinned."""
    rate, log_sigma, z = values[..., None]
    steps, from_start = line.ends - line.starts, centres[:, None] - line.starts
    nearest = ((from_start * steps).sum(2) / line.lengths**2).clip(0, 1)[..., None] * steps
    least = kernel.exponent(np.log(np.linalg.norm(from_start - nearest, axis=2) + 1e-30), log_sigma, z)
    highest = rate * np.exp(-least - kernel.log_integral(log_sigma, z))
    animal, edge = np.divmod(_cues(highest * line.lengths, rng), len(steps))
    places = line.starts[edge] + rng.random((len(edge), 1)) * steps[edge]
    log_r = np.log(np.linalg.norm(places - centres[animal], axis=1) + 1e-30)
    exponent = kernel.exponent(log_r, log_sigma[animal, 0], z[animal, 0])
    is_found = rng.random(len(edge)) < np.exp(least[animal, edge] - exponent)
    return animal[is_found], places[is_found]


def search(
    detectors: list[Searched], shape: int, exclusive: bool, centres: NDArray, values: NDArray, rng: np.random.Generator
) -> tuple[NDArray, NDArray, NDArray]:
    """One occasion's finds: the animal, the detector and the place.

    `values` has effort times λ0, log σ and z, by animal and detector. An exclusive search keeps one find of each.
    """
    animals, where, places = [np.zeros(0, int)], [np.zeros(0, int)], [np.zeros((0, 2))]
    for position, detector in enumerate(detectors):
        kernel = Kernel(shape, 2 if detector.is_area else 1)
        rate, log_sigma, z = values[..., position]
        own = np.array([rate, log_sigma, kernel.power(z)])
        animal, found = (_in_plot if detector.is_area else _on_line)(detector, kernel, centres, own, rng)
        animals.append(animal)
        where.append(np.full(len(animal), position))
        places.append(found)
    animal = np.concatenate(animals)
    kept = rng.permutation(len(animal))
    if exclusive:
        _, first = np.unique(animal[kept], return_index=True)
        kept = kept[first]
    return animal[kept], np.concatenate(where)[kept], np.vstack(places)[kept]
