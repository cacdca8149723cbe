"""What a user does with any model: fit it, simulate from it, and hand it to PyMC."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, ClassVar, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from bayescr.checks.impossible import impossibilities
from bayescr.checks.prior_check import check_priors
from bayescr.design.tensors import Tensor
from bayescr.encounters.animals import Animals
from bayescr.errors import ModelError, choose
from bayescr.fitting.estimates import Estimates
from bayescr.fitting.quadrature import MOST_REFINEMENTS, posterior_is_settled, twin_is_settled
from bayescr.fitting.run import Request, add_posterior, maximise
from bayescr.fitting.setup import Conventions
from bayescr.interpreter.untraced import untraced
from bayescr.likelihood.simulate import Seed, Simulator, Values
from bayescr.model.definition import Definition
from bayescr.posterior.prior_draws import prior_draws
from bayescr.posterior.sampling import export
from bayescr.posterior.settings import Chosen
from bayescr.present import description
from bayescr.results.checks import PriorCheck
from bayescr.results.fit import Fit

if TYPE_CHECKING:
    import pymc as pm


class Model(Definition):
    """The methods that all the models share."""

    result: ClassVar[type[Fit]] = Fit

    def with_data(self, data: Animals) -> Self:
        """The same model for other data."""
        return self.restored(data, self.arguments, Conventions(fineness=self.conventions.fineness))

    def for_values(self, values: Values) -> Self:
        """The model to simulate from at these values. One that takes a setting from its data may need another."""
        return self

    def in_study_of(self, truth: "Model") -> Self:
        """The model to fit to data that were simulated from `truth`, so that their rows mean the same."""
        return self

    def fit(
        self,
        method: str = "both",
        *,
        seed: int | None = None,
        M: int | None = None,
        draws: int | None = None,
        tune: int | None = None,
        chains: int | None = None,
        target_accept: float | None = None,
    ) -> Fit[Self]:
        """Fit both twins, or with `method` "mle" or "bayes" one of them.

        The same `seed` gives the same draws. `M` is the size of the augmented population, chosen for you
        unless given. The sampler runs 4 chains of 1,000 draws (500 or more for SECR and other costly models).
        If no setting was given, a run that is a little short is doubled, and a poor one is repeated for longer
        and with smaller steps.
        """
        request = Request.checked(method, seed, M, Chosen(draws, tune, chains, target_accept))
        if self.data.kind == "plan" or not self.data.n_animals:
            raise ModelError(f"There are no captures in {self.data.source}. Fit model.with_data(model.simulate(...)).")
        conventions = self.conventions
        is_from_a_file = conventions.legacy or conventions.twin or conventions.posterior
        with untraced():
            model = self.with_data(self.data) if is_from_a_file else self
            return _fit_until_settled(model, request)

    def to_pymc(self, M: int | None = None) -> "pm.Model":
        """The `pm.Model` that `fit` samples, to sample or extend yourself. `M` is chosen as in `fit`, by a short run.

        N is summed out of it. `N_expected` is the mean of N given the parameters, so it varies less than
        N does; for draws of N use n + Binomial(M - n, (N_expected - n) / (M - n)).
        """
        return export(self.setup.posterior_likelihood, M)

    def observe(self, name: str, *, M: int | None = None, **parameters: Tensor | ArrayLike) -> Tensor:
        """Put this model's data, as the observed variable `name`, in the PyMC model that is open.

        Each keyword gives a parameter, or N, on its natural scale: your own variable or numbers, with one value for
        each of its rows in the summary. The other parameters keep their priors, and are recorded as ``name.p`` and so
        on. The variable has one row for each animal, and its log-density adds up to the twin's log-likelihood.
        Without N, the full likelihood sums N out by data augmentation up to `M`, as `fit` does.
        """
        from bayescr.observing.variable import observe  # noqa: PLC0415 (PyMC is slow to import)

        model = self.with_data(self.data) if self.conventions.legacy else self
        return observe(model.setup, name, parameters, M)

    def simulate(self, values: Values | str | Fit, seed: Seed = None) -> Animals:
        """New data with this study's design, from chosen values or from ``"prior"``.

        Values go by the summary's names, as in ``{"N": 100, "p": 0.3}``, ``{"phi": [0.6, 0.5, 0.7]}``,
        ``{"p[male]": 0.4}`` or, for a coefficient, ``{"p:weight": 0.1}``. For a study with no data yet,
        build the model on `Histories.planned`. To simulate from a fit, use `Fit.simulate`.
        """
        rng = np.random.default_rng(seed)
        if isinstance(values, Mapping):
            simulator = self.for_values(values).setup.simulator
            theta, N = simulator.solve(values, rng)
            return simulator.draw(theta, N, rng).by_animal()
        if isinstance(values, Fit):
            return values.simulate(rng)
        choose("values", values, ["prior"])
        likelihood = self.setup.posterior_likelihood
        thetas, sizes = prior_draws(likelihood, 1, rng)
        return Simulator(likelihood).draw(thetas[0], sizes[0], rng).by_animal()

    def check_priors(self, draws: int = 200, seed: Seed = None) -> PriorCheck:
        """Simulate from the priors, before fitting, to see what data they expect. Print or plot the result."""
        rng = np.random.default_rng(seed)
        return PriorCheck(*check_priors(self.setup.posterior_likelihood, self.setup.prepared, draws, rng))

    def __repr__(self) -> str:
        return description.as_text(self.setup)

    def _repr_html_(self) -> str:
        return description.as_html(self.setup, short=True)


SomeModel = TypeVar("SomeModel", bound=Model)


def _finer(model: SomeModel) -> SomeModel | None:
    """The same model on finer grids, unless the user has set them or they would pass a limit."""
    fineness = model.conventions.fineness
    if fineness == MOST_REFINEMENTS or model.arguments.get("points"):
        return None
    try:
        return model.restored(model.data, model.arguments, Conventions(fineness=fineness + 1))
    except ModelError:
        return None


def _fit_until_settled(model: SomeModel, request: Request) -> Fit[SomeModel]:
    """Fit, and start again on finer grids if a numerical integral has not settled."""
    twin = maximum = grids = None
    settled = True
    if request.method != "bayes":
        twin, maximum, grids = maximise(model.setup)
        settled = twin_is_settled(grids, maximum)
    estimates = Estimates(model.setup, maximum, None, request.seed, twin)
    finer = None if settled else _finer(model)
    if finer is None and request.method != "mle":
        posterior = add_posterior(estimates, request)
        if settled and not posterior_is_settled(model.setup.posterior_likelihood, posterior, grids):
            settled = False
            finer = _finer(model)
    if finer is not None:
        return _fit_until_settled(finer, request)

    fit = model.result(model, estimates, request.arguments)
    fit.warnings += fit.diagnose() + impossibilities(estimates)
    if request.M is not None and not model.setup.estimates_n:
        fit.warnings.append("M= has no effect: this model has no augmented population.")
    if not settled:
        fix = "Raise points=, or leave it out." if model.arguments.get("points") else "Try a simpler model."
        fit.warnings.append(
            "A numerical integral in the likelihood did not settle: a grid with more points gives another answer, "
            f"so these estimates are approximate. {fix}"
        )
    return fit
