"""Run nutpie's NUTS on a PyMC model's log-density, recorded as a tape."""

import math
from functools import cached_property

import numpy as np
import nutpie
import pytensor.tensor as pt
from joblib import cpu_count
from numpy.typing import NDArray
from nutpie.compiled_pyfunc import from_pyfunc
from pytensor.graph.replace import graph_replace

from bayescr.design.tensors import Tensor
from bayescr.errors import ModelError
from bayescr.interpreter import Tape, record
from bayescr.likelihood.relabel import has_unlike_peaks
from bayescr.posterior.pymc_model import Augmented
from bayescr.posterior.settings import Settings
from bayescr.progress import PATIENCE, say
from bayescr.twin.optimise import Function, climb, information

STATS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "depth": "tree_depth",
    "step_size": "step_size",
    "n_steps": "n_steps",
}


def _axes(density: Function, mode: NDArray) -> NDArray:
    """The axes (columns) along which to sample, each one standard deviation long.

    NUTS adapts to scales but not to correlations, so they are removed if the density is close to normal.
    Otherwise the curvature at the mode misleads about the tails, and the original axes do better.
    """
    curvature, top = information(density, mode), density(mode)[0]
    scale = np.maximum(np.diag(curvature), 0.01) ** -0.5
    sizes, directions = np.linalg.eigh(scale[:, None] * curvature * scale)
    principal = scale[:, None] * directions / np.sqrt(sizes.clip(1e-6))
    falls = (top - density(mode + side * axis)[0] for axis in principal.T for side in (-2, 2))  # 2, if normal
    return principal @ directions.T if all(1.5 < fall < 2.8 for fall in falls) else np.diag(scale)


def _along(density: Function, origin: NDArray, axes: NDArray) -> Function:
    """The density as a function of distances along these axes."""

    def function(z: NDArray) -> tuple[float, NDArray]:
        value, gradient = density(origin + axes.dot(z))
        return value, gradient.dot(axes) if math.isfinite(value) else np.zeros(len(z))

    return function


def _follow_ridge(density: Function, x: NDArray, axes: NDArray) -> tuple[NDArray, NDArray]:
    """The mode and its principal axes, by climbing and straightening in turn.

    A prior on an intercept far from the data, such as that at a mass of 0, makes a long and thin ridge.
    """
    for _ in range(12):
        z = climb(_along(density, x, axes), np.zeros(len(x)), reach=12)[1]
        x = x + axes @ z
        sizes, directions = np.linalg.eigh(information(_along(density, x, axes), np.zeros(len(x)), 1e-4))
        axes = axes @ (directions / np.sqrt(np.abs(sizes).clip(1e-3))) @ directions.T
        if np.abs(z).max() < 0.1 and sizes.min() > 0.5 and sizes.max() < 2:
            break
    return x, axes


class Sampler:
    """The log-density on PyMC's unconstrained scale, with one change of variables.

    ψ and p* trade off along a narrow curve, so NUTS moves in logit ψ + log p*. The Jacobian of that is 1.
    """

    def __init__(self, built: Augmented) -> None:
        self.built, model = built, built.model
        variables = {model.rvs_to_values[rv]: rv for rv in model.free_RVs}
        if not variables:
            raise ModelError("Every parameter is fixed, so there is nothing to sample. Use fit(method='mle').")
        shapes = record({}, [rv.shape for rv in variables.values()]).at(np.zeros(0))
        self.shapes = {}
        for (value, rv), shape in zip(variables.items(), shapes):
            simplex = type(model.rvs_to_transforms[rv]).__name__ == "SimplexTransform"
            self.shapes[value] = tuple(int(n) - simplex for n in shape)
        self.shear = {}
        sheared = {} if built.augmentation and built.augmentation.grids else built.psi_variables
        for name, groups in sheared.items():
            value = model.rvs_to_values[model[name]]
            log_seen = self.in_values([built.graph.of_groups(built.graph.log_seen)[groups]])[0]
            free = value.type()
            self.shapes = {free if key is value else key: shape for key, shape in self.shapes.items()}
            self.shear[value] = value.type.filter_variable(free - (log_seen if value.ndim else log_seen[0]))
        self.density = self.record([model.logp()], total=True)
        self.size = self.density.n_inputs
        self.costly = bool(self.density.calls) or len(self.density) > 50_000

    def in_values(self, outputs: list[Tensor]) -> list[Tensor]:
        """Outputs as functions of PyMC's unconstrained variables."""
        return self.built.model.replace_rvs_by_values([pt.as_tensor(output) for output in outputs])

    def record(self, outputs: list[Tensor], total: bool = False) -> Tape:
        """A tape of outputs that are already in terms of unconstrained variables."""
        return record(
            self.shapes, graph_replace(outputs, self.shear, strict=False) if self.shear else outputs, total=total
        )

    @property
    def has_ridge(self) -> bool:
        """Whether some priors are on quantities that are nearly the same, or on scales far from that of θ."""
        likelihood = self.built.graph.likelihood
        for name, blocks in likelihood.blocks.items():
            if blocks and likelihood.priors_of(name):
                matrix = np.vstack([block.matrix for block in blocks])
                sizes = np.linalg.svd(matrix, compute_uv=False)
                if sizes.max() > 10 or sizes.min() < 0.1:
                    return True
        return False

    def _height(self, x: NDArray) -> float:
        value = self.density(x)[0]
        return value if np.isfinite(value) else -np.inf

    @cached_property
    def starts(self) -> list[NDArray]:
        """Points around plausible values, the highest first."""
        likelihood = self.built.graph.likelihood
        distance = self.record(self.in_values([-pt.sqr(self.built.vector - likelihood.start).sum()]))
        plausible = climb(distance, np.zeros(self.size), reach=20)[1]
        starts = [plausible, *(plausible + np.random.default_rng(0).normal(-0.5, 1, (20, self.size)))]
        if max(map(self._height, starts)) == -np.inf:  # a narrow prior can underflow to 0
            starts = list(np.random.default_rng(0).normal(plausible, 4, (2000, self.size)))
        return sorted(starts, key=self._height, reverse=True)[:21]

    @cached_property
    def _mode_and_axes(self) -> tuple[NDArray, NDArray | None]:
        starts = self.starts if has_unlike_peaks(self.built.graph.likelihood) else self.starts[:1]
        value, x = max((climb(self.density, start, reach=12) for start in starts), key=lambda found: found[0])
        if not np.isfinite(value):
            raise ModelError("The posterior is zero at every starting point tried. Check the priors against the data.")
        if not self.has_ridge:
            return x, None
        slopes = self.record(self.in_values([self.built.vector])).jacobian(x)[1]
        return _follow_ridge(self.density, x, np.diag(1 / np.linalg.norm(slopes, axis=0).clip(1)))

    @property
    def mode(self) -> NDArray:
        """A point of high density, from which the chains are scattered."""
        return self._mode_and_axes[0]

    @cached_property
    def axes(self) -> NDArray:
        """The axes along which to sample."""
        mode, axes = self._mode_and_axes
        return _axes(self.density, mode) if axes is None else axes

    def run(self, settings: Settings, seed: int) -> tuple[NDArray, dict[str, NDArray]]:
        """Draws (chains, draws, size) and the sampler's statistics."""
        mode, axes = self.mode, self.axes
        spread = 1.0 if self.has_ridge else np.minimum(2, 1 / np.linalg.norm(axes, axis=0))

        def start(chain_seed: int) -> NDArray:
            return spread * np.random.default_rng(chain_seed).uniform(-1, 1, self.size)

        def for_one_chain() -> Function:
            return _along(self.density.copy(), mode, axes)

        compiled = from_pyfunc(
            self.size,
            for_one_chain,
            lambda *_: lambda x: {"x": x},
            [np.dtype(float)],
            [(self.size,)],
            ["x"],
            make_initial_point_fn=start,
        )
        heavy = self.density.calls or len(self.density) > 4000  # otherwise threads only queue for the GIL
        running = nutpie.sample(
            compiled,
            draws=settings.draws,
            tune=settings.tune,
            chains=settings.chains,
            seed=seed,
            blocking=False,
            target_accept=settings.target_accept,
            cores=min(settings.chains, cpu_count()) if heavy else 1,
            save_warmup=False,
            progress_bar=False,
        )
        waited, wait = 0.0, PATIENCE
        while True:
            try:
                trace = running.wait(timeout=wait)
                break
            except TimeoutError:
                waited, wait = waited + wait, min(3 * wait, 30)
                say(
                    f"sampling {settings.chains} chains of {settings.tune} + {settings.draws} steps: "
                    f"{waited:.0f} s so far"
                )
            except BaseException:
                running.cancel()
                raise
        stats = {name: trace.sample_stats[key].to_numpy() for key, name in STATS.items()}
        z = trace.posterior["x"].to_numpy().reshape(settings.chains, settings.draws, self.size)
        return mode + z @ axes.T, stats
