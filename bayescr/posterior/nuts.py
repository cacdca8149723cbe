"""Run nutpie's NUTS on a PyMC model's log-density, recorded as a tape."""

import math
from functools import cached_property
from typing import Protocol

import numpy as np
import nutpie
import pytensor.tensor as pt
from joblib import cpu_count
from numpy.typing import NDArray
from pymc.logprob.transforms import SimplexTransform
from pytensor.graph.replace import graph_replace

from bayescr.design.tensors import Tensor
from bayescr.errors import ModelError
from bayescr.interpreter import Tape, record
from bayescr.likelihood.relabel import has_unlike_peaks
from bayescr.posterior.axes import REACH, Axes, Form, follow_ridge, sampling_axes
from bayescr.posterior.compat import ArviZData
from bayescr.posterior.density import for_nutpie
from bayescr.posterior.pymc_model import Augmented
from bayescr.posterior.settings import Settings
from bayescr.progress import REDRAW, Bar
from bayescr.twin.optimise import best_climb, climb

STATS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "depth": "tree_depth",
    "step_size": "step_size",
    "n_steps": "n_steps",
}
COSTLY_TAPE = 25_000  # operations; a longer tape gets shorter runs
LEAST_SCALE, GREATEST_SCALE = 0.1, 10  # priors make a ridge if a singular value of their matrix is beyond these
WIDEST_START = 2  # a chain starts within this many standard deviations of the mode, and within 1 on PyMC's scale
SCATTERED_STARTS = 20  # in the search for the mode
DESPERATE_STARTS = 2000  # more widely scattered, if the density is 0 at all of those


class _Running(Protocol):
    """Chains that nutpie is running in the background."""

    def wait(self, *, timeout: float) -> ArviZData: ...

    def cancel(self) -> None: ...


def _unconstrained_shapes(built: Augmented) -> dict[Tensor, tuple[int, ...]]:
    """The shape of each of PyMC's unconstrained variables."""
    model = built.model
    if not model.free_RVs:
        raise ModelError("Every parameter is fixed, so there is nothing to sample. Use fit(method='mle').")
    shapes = record({}, [variable.shape for variable in model.free_RVs]).at(np.zeros(0))
    found = {}
    for variable, shape in zip(model.free_RVs, shapes):
        lengths = [int(length) for length in shape]
        if isinstance(model.rvs_to_transforms[variable], SimplexTransform):  # the last share follows from the others
            lengths = [length - 1 for length in lengths]
        found[model.rvs_to_values[variable]] = tuple(lengths)
    return found


def _wait_for(running: _Running, settings: Settings, draws: NDArray) -> ArviZData:
    """The trace of a run, with a bar for the steps that `draws` counts. An interruption stops the chains."""
    try:
        with Bar(f"sampling {settings.chains} chains", settings.chains * (settings.tune + settings.draws)) as bar:
            while True:
                try:
                    return running.wait(timeout=REDRAW)
                except TimeoutError:
                    bar.reach(int(draws[0]))
    except BaseException:
        running.cancel()
        raise


class Sampler:
    """The log-density on PyMC's unconstrained scale, with one change of variables.

    ψ and p* trade off along a narrow curve, so NUTS moves in logit ψ + log p*. The Jacobian of that is 1.
    """

    def __init__(self, built: Augmented) -> None:
        self.built = built
        self.shapes = _unconstrained_shapes(built)
        self.shear: dict[Tensor, Tensor] = {}  # each logit ψ, in terms of the variable that NUTS moves in
        has_prior_on_n = built.augmentation is not None and bool(built.augmentation.grids)
        if not has_prior_on_n:
            for name, groups in built.psi_variables.items():
                self._shear_psi(name, groups)
        self.density = self.record([built.model.logp()], total=True)
        self.size = self.density.n_inputs
        self.costly = bool(self.density.calls) or len(self.density) > COSTLY_TAPE

    def _shear_psi(self, name: str, groups: list[int]) -> None:
        """Put logit ψ + log p* in the place of this variable among the inputs."""
        model, graph = self.built.model, self.built.graph
        logit_psi = model.rvs_to_values[model[name]]
        log_seen = self.in_values([graph.of_groups(graph.log_seen)[groups]])[0]
        if logit_psi.ndim == 0:
            log_seen = log_seen[0]
        sheared = logit_psi.type()
        self.shapes = {sheared if value is logit_psi else value: shape for value, shape in self.shapes.items()}
        self.shear[logit_psi] = logit_psi.type.filter_variable(sheared - log_seen)

    def in_values(self, outputs: list[Tensor]) -> list[Tensor]:
        """Outputs as functions of PyMC's unconstrained variables."""
        return self.built.model.replace_rvs_by_values([pt.as_tensor(output) for output in outputs])

    def record(self, outputs: list[Tensor], total: bool = False) -> Tape:
        """A tape of outputs that are already in terms of unconstrained variables."""
        if not self.shear:
            return record(self.shapes, outputs, total=total)
        return record(self.shapes, graph_replace(outputs, self.shear.items(), strict=False), total=total)

    @property
    def has_ridge(self) -> bool:
        """Whether some priors are on quantities that are nearly the same, or on scales far from that of θ."""
        likelihood = self.built.graph.likelihood
        for name, blocks in likelihood.blocks.items():
            if blocks and likelihood.priors_of(name):
                matrix = np.vstack([block.matrix for block in blocks])
                sizes = np.linalg.svd(matrix, compute_uv=False)
                if sizes.max() > GREATEST_SCALE or sizes.min() < LEAST_SCALE:
                    return True
        return False

    def _height(self, x: NDArray) -> float:
        value = self.density(x)[0]
        return value if np.isfinite(value) else -np.inf

    @cached_property
    def starts(self) -> list[NDArray]:
        """Points around plausible values, the highest first."""
        likelihood = self.built.graph.likelihood
        closeness = self.record(self.in_values([-pt.sqr(self.built.vector - likelihood.start).sum()]))
        plausible = climb(closeness, np.zeros(self.size), reach=20).x
        shifts = np.random.default_rng(0).normal(loc=-0.5, scale=1, size=(SCATTERED_STARTS, self.size))
        starts = [plausible, *(plausible + shifts)]
        if max(map(self._height, starts)) == -np.inf:  # a narrow prior can underflow to 0
            starts = list(np.random.default_rng(0).normal(loc=plausible, scale=4, size=(DESPERATE_STARTS, self.size)))
        return sorted(starts, key=self._height, reverse=True)[: SCATTERED_STARTS + 1]

    @cached_property
    def _mode_and_axes(self) -> tuple[NDArray, NDArray | None]:
        starts = self.starts if has_unlike_peaks(self.built.graph.likelihood) else self.starts[:1]
        value, x = best_climb(self.density, starts, REACH)
        if not np.isfinite(value):
            raise ModelError("The posterior is zero at every starting point tried. Check the priors against the data.")
        if not self.has_ridge:
            return x, None
        slopes = self.record(self.in_values([self.built.vector])).jacobian(x)[1]
        return follow_ridge(self.density, x, np.diag(1 / np.linalg.norm(slopes, axis=0).clip(1)))

    @property
    def mode(self) -> NDArray:
        """A point of high density, from which the chains are scattered."""
        return self._mode_and_axes[0]

    @property
    def _effects(self) -> NDArray:
        """Which elements are effects or coefficients. A value's own prior always brings its tails down."""
        blocks = [block for own in self.built.graph.likelihood.blocks.values() for block in own]
        names = {block.name for block in blocks if not block.is_of_rows}
        return np.concatenate([np.full(math.prod(shape), value.name in names) for value, shape in self.shapes.items()])

    @cached_property
    def axes(self) -> Axes:
        """The axes along which to sample."""
        mode, axes = self._mode_and_axes
        return sampling_axes(self.density, mode, self._effects) if axes is None else Axes(axes, Form.OTHER)

    def run(self, settings: Settings, seed: int) -> tuple[NDArray, dict[str, NDArray]]:
        """Draws (chains, draws, size) and the sampler's statistics."""
        mode, axes = self.mode, self.axes.matrix
        if self.axes.unturned is not None and not settings.bold:
            axes = self.axes.unturned
        spread = 1.0 if self.has_ridge else np.minimum(WIDEST_START, 1 / np.linalg.norm(axes, axis=0))

        def start(chain_seed: int) -> NDArray:
            return spread * np.random.default_rng(chain_seed).uniform(-1, 1, self.size)

        cores = min(settings.chains, cpu_count())
        draws = np.zeros(1, np.int64)
        compiled = for_nutpie(self.density, mode, axes, start, cores, draws)
        running = nutpie.sample(
            compiled,
            draws=settings.draws,
            tune=settings.tune,
            chains=settings.chains,
            seed=seed,
            blocking=False,
            target_accept=settings.target_accept,
            maxdepth=settings.deepest_tree,
            cores=cores,
            save_warmup=False,
            progress_bar=False,
        )
        trace = _wait_for(running, settings, draws)
        stats = {name: trace.sample_stats[key].to_numpy() for key, name in STATS.items()}
        z = trace.posterior["z"].to_numpy().reshape(settings.chains, settings.draws, self.size)
        return mode + z @ axes.T, stats
