"""What every model does: check its inputs, describe itself, fit and simulate."""

import inspect
import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from bayescr.checks.impossible import impossibilities
from bayescr.design.read_prior import as_prior
from bayescr.encounters.histories import Histories
from bayescr.errors import ModelError, choose, listing
from bayescr.fitting.quadrature import MOST_REFINEMENTS, posterior_is_settled, twin_is_settled
from bayescr.interpreter.untraced import untraced
from bayescr.likelihood.assembly import Likelihood, Specification
from bayescr.likelihood.simulate import Simulator
from bayescr.posterior.augmentation import SizePriors
from bayescr.posterior.prior_draws import prior_draws
from bayescr.posterior.sampling import check_m, choose_m, sample
from bayescr.present import tables
from bayescr.present.priors import describe_priors
from bayescr.progress import announce
from bayescr.results.fit import Fit
from bayescr.twin.maximum import Twin
from bayescr.twin.verdict import fit_twin, refuse_impossible

Formula = str | float
Priors = Mapping[str, Any] | None
Fixed = Mapping[str, float] | None
TimeCovariates = Mapping[str, Any] | None

_HOLDS = {
    "m-array": "only an m-array",
    "frequencies": "only capture frequencies",
    "counts": "counts with no fixed occasions",
    "removals": "only first captures",
    "recoveries": "recoveries of dead animals",
    "spatial": "spatial captures (use .histories())",
}


class Model:
    """The methods that all the models share.

    Every model takes these keywords where they apply:

    priors
        By name: a parameter (``"phi"``), one of its rows (``"phi[male]"``), a coefficient
        (``"phi:weight"``), ``"N"`` or ``"psi"``. Each is `between`, a PyMC ``.dist()``, a PreliZ
        distribution or text such as ``"Beta(2, 3)"``. ``{"N": "scale"}`` gives the prior 1/N.
    fixed
        Values for chosen rows, such as ``{"p[3]": 0}``. A number in place of a formula fixes them all.
    time_covariates
        Values by occasion or by interval, such as ``{"flood": [0, 1, 1, 0, 0, 0]}``.
    """

    _kinds: ClassVar[tuple[str, ...]] = ("histories",)
    _title: ClassVar[str]
    _source: ClassVar[str]
    _legacy, _fineness = False, 0  # see Specification

    @classmethod
    def _restored(cls, data: Any, options: Mapping[str, Any], legacy: bool, fineness: int = 0) -> Self:
        """A model under the rules, and on the grids, with which it was fitted."""
        model = cls.__new__(cls)
        model._legacy, model._fineness = legacy, fineness
        cls.__init__(model, data, **options)  # type: ignore[call-arg]
        return model

    @untraced()
    def _start(self, arguments: Mapping[str, Any]) -> None:
        """Keep the constructor's arguments, build the likelihood and check the priors."""
        names = list(inspect.signature(type(self)).parameters)[1:]
        self.data, self._options = arguments["data"], {k: arguments[k] for k in names}
        self._notes: list[str] = []
        name, kind = type(self).__name__, getattr(self.data, "kind", None)
        if kind not in (*_HOLDS, "histories", "plan"):
            raise ModelError(
                f"{name} needs data from bayescr.read or bayescr.read_spatial, not a {type(self.data).__name__}."
            )
        if kind not in (*self._kinds, "plan") or isinstance(self.data, Histories) == ("spatial" in self._kinds):
            raise ModelError(
                f"{name} cannot be fitted to {self.data.source}, which holds "
                f"{_HOLDS.get(kind, 'histories with no locations')}."
            )
        for key in ("priors", "fixed", "time_covariates"):
            if not isinstance(self._options.get(key) or {}, Mapping):
                raise ModelError(f"{key} must be a dictionary by name, not {self._options[key]!r}.")
        for key, values in (self._options.get("time_covariates") or {}).items():
            if np.ndim(values) != 1 or key in ("time", "trend", *self.data.covariates):
                raise ModelError(f"time_covariates[{key!r}] must be a list, under a name that is not in use.")
        given = self._options.get("priors") or {}
        priors = {
            k: v if k.startswith("N") and isinstance(v, str) and v == "scale" else as_prior(v, k)
            for k, v in given.items()
        }
        self._options["priors"] = priors or None
        self._prepared = self._prepare(self.data)
        fixed = {**self._pinned(), **(self._options.get("fixed") or {})}
        spec = self._specify(self._prepared)
        self._spec = replace(spec, priors=priors, fixed=fixed, legacy=self._legacy, fineness=self._fineness)
        if self._options.get("time_covariates") and not set(self._options["time_covariates"]) & set(spec.words):
            self._note_unused("time_covariates", f"no formula uses {listing(self._options['time_covariates'])}")
        self._likelihood = self._for_twin()
        if priors and not self._legacy:
            self._posterior_likelihood.blocks  # noqa: B018
            SizePriors.of(self._posterior_likelihood)

    def _prepare(self, data: Any) -> Any:
        """The data as the family needs them."""
        if isinstance(data, Histories) and len(data.states) > 1:
            raise ModelError(
                f"{data.source} has the states {listing(data.states)}, which {type(self).__name__} does not model. "
                "Use a multistate model or data.without_states(), or correct the codes."
            )
        return data

    def _specify(self, data: Any) -> Specification:
        raise NotImplementedError

    def _pinned(self) -> dict[str, float]:
        """Values that the model's own arguments fix."""
        return {}

    def _note_unused(self, name: str, reason: str) -> None:
        """Say so if the user gave an argument that plays no part in this model."""
        default = inspect.signature(type(self)).parameters[name].default
        if self._options[name] is not None and self._options[name] != default:
            self._notes.append(f"{name}= has no effect: {reason}.")

    def _formulas(self, *names: str) -> dict[str, Any]:
        return {name: self._options[name] for name in names if self._options[name] is not None}

    def _require(self, data: Histories, occasions: int = 2, gaps: bool = False) -> None:
        """Refuse too few occasions, or zero intervals where they have no meaning."""
        if data.n_occasions < occasions:
            raise ModelError(
                f"{type(self).__name__} needs at least {occasions} occasions, but {data.source} has {data.n_occasions}."
            )
        if gaps and np.any(data.intervals == 0):
            raise ModelError(
                f"{data.source} has intervals of 0, which mark a robust design. "
                "Use RobustDesign, or pool those occasions."
            )

    def _refuse_words(self, spec: Specification, allowed: tuple[str, ...]) -> None:
        """Refuse words that a published summary cannot inform."""
        for word in [word for word in spec.words if word not in (*allowed, *self.data.covariates, "group")][:1]:
            raise ModelError(
                f"{self.data.source} holds {_HOLDS[self.data.kind]}, but a model with {word!r} needs more. "
                "Read the full histories."
            )

    @property
    def _estimates_n(self) -> bool:
        return "likelihood" in self._options

    def _for_twin(self) -> Likelihood:
        """Individual covariates make the twin conditional, unless the user asks for the full likelihood."""
        kind = self._options.get("likelihood")
        choose("likelihood", kind, [None, "full", "conditional", *["poisson"] * ("spatial" in self._kinds)])
        likelihood = Likelihood(
            replace(self._spec, model_covariates=kind in ("full", "poisson")), self._prepared, self._estimates_n
        )
        self._kind = kind or ("conditional" if likelihood.covariates or not self._estimates_n else "full")
        refuse_impossible(likelihood)
        return likelihood

    @cached_property
    def _posterior_likelihood(self) -> Likelihood:
        likelihood = self._likelihood
        if self._estimates_n and likelihood.covariates and not likelihood.modelled:
            return Likelihood(replace(self._spec, model_covariates=True), self._prepared, True)
        return likelihood

    def _twin(self) -> Twin:
        return Twin(self._likelihood, self._kind)

    def _maximise(self, seed: int) -> tuple[Twin, Any]:
        """The twin and its maximum."""
        twin = self._twin()
        return twin, fit_twin(twin)

    def _meaning(self, name: str) -> str:
        """What sets a parameter apart from that of the same name in the family's plainest model, or ""."""
        likelihood = self._likelihood
        parameter = likelihood.parameters.get(likelihood.owners.get(name, ""))
        if parameter is None:
            return ""
        if "mixture" in parameter.words:
            classes = len(parameter.words["mixture"].levels or ())
            return "a Dirichlet process" if self._spec.sticks else f"{classes} classes"
        return "the median animal" if "individual" in parameter.formula.random else ""

    def _diagnose(self, fit: Fit) -> list[str]:
        """Warnings that only this model can give."""
        return []

    _fit_type: ClassVar[type[Fit]] = Fit

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self)._restored, (self.data, self._options, self._legacy, self._fineness)

    def with_data(self, data: Any) -> Self:
        """The same model for other data."""
        return self._restored(data, self._options, False, self._fineness)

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
    ) -> Fit:
        """Fit both twins, or with `method` "mle" or "bayes" one of them.

        The same `seed` gives the same draws. `M` is the size of the augmented population, chosen for you
        unless given. The sampler runs 4 chains of 1,000 draws (500 for SECR and other costly models);
        if that run is poor and no setting was given, it runs again for longer and with smaller steps.
        """
        if self._legacy:
            today = self.with_data(self.data)
            return today.fit(method, seed=seed, M=M, draws=draws, tune=tune, chains=chains, target_accept=target_accept)
        choose("method", method, ["both", "mle", "bayes"])
        if self.data.kind == "plan" or not self.data.n_animals:
            raise ModelError(f"There are no captures in {self.data.source}. Fit model.with_data(model.simulate(...)).")
        if seed is not None and not (isinstance(seed, int | np.integer) and 0 <= seed < 2**63):
            raise ModelError(f"seed={seed!r} must be a whole number, 0 or more.")
        seed = int(np.random.SeedSequence().generate_state(1)[0] if seed is None else seed)
        settings = {
            k: v
            for k, v in {"draws": draws, "tune": tune, "chains": chains, "target_accept": target_accept}.items()
            if v is not None
        }
        return self._fit(method, seed, M, settings)

    def _finer(self) -> Self | None:
        """The same model on finer grids, unless the user has set them or they would pass a limit."""
        if self._fineness == MOST_REFINEMENTS or self._options.get("points"):
            return None
        try:
            return self._restored(self.data, self._options, False, self._fineness + 1)
        except ModelError:
            return None

    @untraced()
    def _fit(self, method: str, seed: int, M: int | None, settings: dict[str, Any]) -> Fit:
        """Fit, and start again on finer grids if a numerical integral has not settled."""
        twin = maximum = posterior = None
        settled = True
        if method != "bayes":
            with announce("maximising the likelihood"), untraced():
                twin, maximum = self._maximise(seed)
                settled = twin_is_settled(twin, maximum)
        finer = None if settled else self._finer()
        if method != "mle" and finer is None:
            with announce("preparing the posterior"), untraced():
                posterior = sample(self._posterior_likelihood, seed, M, **settings)
                if settled and not posterior_is_settled(self._posterior_likelihood, posterior):
                    settled, finer = False, self._finer()
        if finer is not None:
            return finer._fit(method, seed, M, settings)
        fit = self._fit_type(self, maximum, posterior, {"method": method, "seed": seed, "M": M, **settings}, twin)
        fit.warnings += self._diagnose(fit) + impossibilities(fit)
        if M is not None and not self._likelihood.family.abundance:
            fit.warnings.append("M= has no effect: this model has no augmented population.")
        if not settled:
            fix = "Raise points=, or leave it out." if self._options.get("points") else "Try a simpler model."
            fit.warnings.append(
                "A numerical integral in the likelihood did not settle: a grid with more points gives another answer, "
                f"so these estimates are approximate. {fix}"
            )
        return fit

    @untraced()
    def to_pymc(self, M: int | None = None) -> Any:
        """The `pm.Model` that `fit` samples, to sample or extend yourself. `M` is chosen as in `fit`, by a short run.

        N is summed out of it. `N_expected` is the mean of N given the parameters, so it varies less than
        N does; for draws of N use n + Binomial(M - n, (N_expected - n) / (M - n)).
        """
        from bayescr.posterior.class_order import build_in_order
        from bayescr.posterior.pymc_model import for_users

        likelihood = self._posterior_likelihood
        check_m(likelihood, M)
        if M is None:
            with untraced():
                M, unbounded = choose_m(likelihood)
            if unbounded:
                warnings.warn(f"The data do not bound N, so its posterior depends on M = {M}.", stacklevel=2)
        return for_users(build_in_order(likelihood, M), M)

    @cached_property
    def _simulator(self) -> Simulator:
        return Simulator(self._posterior_likelihood if self._likelihood.spec.sticks else self._likelihood)

    def simulate(self, values: Mapping[str, Any] | str, seed: Any = None) -> Any:
        """New data with this study's design, from chosen values or from ``"prior"``.

        Values go by the summary's names, as in ``{"N": 100, "p": 0.3}``, ``{"phi": [0.6, 0.5, 0.7]}``,
        ``{"p[male]": 0.4}`` or, for a coefficient, ``{"p:weight": 0.1}``. For a study with no data yet,
        build the model on `Histories.planned`. To simulate from a fit, use `Fit.simulate`.
        """
        rng = np.random.default_rng(seed)
        if isinstance(values, Mapping):
            return self._simulator.draw(*self._simulator.solve(values, rng), rng)
        if isinstance(values, Fit):
            return values.simulate(rng)
        choose("values", values, ["prior"])
        theta, N = prior_draws(self._posterior_likelihood, 1, rng)
        return Simulator(self._posterior_likelihood).draw(theta[0], N[0], rng)

    def check_priors(self, draws: int = 200, seed: Any = None) -> Any:
        """Simulate from the priors, before fitting, to see what data they expect. Print or plot the result."""
        from bayescr.checks.prior_check import check_priors
        from bayescr.results.checks import PriorCheck

        return PriorCheck(*check_priors(self._posterior_likelihood, self._prepared, draws, np.random.default_rng(seed)))

    def _describe(self) -> pd.DataFrame:
        """Each parameter's formula and link."""
        rows = {
            name: [
                p.spec if isinstance(p.spec, str) else f"fixed at {p.spec:g}",
                "multinomial logit" if p.space.reference is not None else p.space.link.name,
            ]
            for name, p in self._likelihood.parameters.items()
        }
        rows |= {label: [f"fixed at {value:g}", ""] for label, value in self._spec.fixed.items()}
        return pd.DataFrame.from_dict(rows, orient="index", columns=["formula", "link"])

    def _priors(self) -> pd.Series:
        """Each prior, by what it is a prior for."""
        try:
            likelihood = self._posterior_likelihood
        except ModelError as error:
            return pd.Series({"no posterior": str(error)})
        return pd.Series(describe_priors(likelihood), dtype=str)

    def _heading(self) -> str:
        kind = f", {self._kind} likelihood" * self._estimates_n
        return f"{self._title}{kind}: {repr(self.data).splitlines()[0]}"

    def __repr__(self) -> str:
        formulas = [
            f"  {name} {formula}" + f"  ({link})" * bool(link) for name, (formula, link) in self._describe().iterrows()
        ]
        priors = [f"  {name}: {prior}" for name, prior in self._priors().items()]
        return "\n".join(
            [self._heading(), "Formulas", *formulas, "Priors", *priors, *self._notes, *self._likelihood.notes]
        )

    def _repr_html_(self) -> str:
        return tables.as_html(self._heading(), self._describe()) + tables.as_html(
            "Priors", self._priors().to_frame("prior"), [*self._notes, *self._likelihood.notes]
        )
