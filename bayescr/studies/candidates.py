"""Fit every combination of some formulas, and rank the fits."""

import itertools
import math
import time
import typing
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields

import joblib
import numpy as np

from bayescr.checks.compare import refuse_unlike
from bayescr.encounters.animals import Animals
from bayescr.errors import DataError, ModelError, suggest
from bayescr.fitting.run import Request
from bayescr.fitting.summary import check_c_hat
from bayescr.limits import check_limit
from bayescr.model.base import Model
from bayescr.posterior.settings import Chosen
from bayescr.progress import track
from bayescr.resampling.runner import WORTH_SHARING
from bayescr.results.comparison import Comparison, compare
from bayescr.results.fit import Fit

Options = dict[str, object]
USUAL_CHAINS = 4


def _takes_a_list(annotation: object) -> bool:
    """Whether one value of an option is itself a list, as one of `same` is."""
    kinds = [annotation, *(typing.get_args(annotation) if typing.get_origin(annotation) is not Mapping else ())]
    return any(typing.get_origin(kind) in (Sequence, list, tuple) for kind in kinds)


def _in_words(name: str, value: object) -> str:
    if isinstance(value, str) and value.lstrip().startswith("~"):
        return f"{name} ~ {value.lstrip('~ ').strip()}"
    return f"{name}={value}"


def _candidates(family: type[Model], options: Mapping[str, object]) -> dict[str, Options]:
    """Each combination of the options that are lists, with the other options; by a name that says which it is."""
    types = {option.name: option.type for option in fields(family) if option.name != "data"}
    choices: dict[str, list[object]] = {}
    for name, value in options.items():
        if name not in types:
            raise ModelError(f"{family.__name__} has no argument {name!r}. {suggest(name, types)}")
        if isinstance(value, list | tuple) and not _takes_a_list(types[name]):
            choices[name] = list(value)
    formulas = options.get("formulas")  # HiddenStates has them all in one argument
    within = dict(formulas) if isinstance(formulas, Mapping) else {}
    choices |= {name: list(value) for name, value in within.items() if isinstance(value, list | tuple)}
    for name, listed in choices.items():
        if not listed:
            raise ModelError(f"{name}=[] gives no model. List some, or leave it out.")
    check_limit("candidate models", math.prod(map(len, choices.values())), "List fewer formulas.", ModelError)
    found = {}
    for values in itertools.product(*choices.values()):
        title = ", ".join(map(_in_words, choices, values)) or family.__name__
        if title in found:
            raise ModelError(f"The model {title} is in the set twice, which would double its weight. List it once.")
        chosen = dict(zip(choices, values))
        if within:
            chosen["formulas"] = {name: chosen.pop(name, formula) for name, formula in within.items()}
        found[title] = {**options, **chosen}
    return found


def _built(family: type[Model], data: Animals, options: Options) -> Model | str:
    try:
        return family(data, **options)  # type: ignore[arg-type]
    except (DataError, ModelError) as error:
        return str(error)


def _fitted(model: Model, settings: Mapping[str, typing.Any]) -> Fit | str:
    """The fit, or why there is none."""
    try:
        fit = model.fit(**settings)
    except (DataError, ModelError) as error:
        return str(error)
    except (ArithmeticError, MemoryError, RuntimeError, ValueError) as error:
        return f"{type(error).__name__}: {error}"
    if fit.estimates.maximum is not None and not np.isfinite(fit.loglik):
        return "Its log-likelihood is not a finite number."
    return fit


def _in_turn_or_together(models: list[Model], settings: Mapping[str, object], jobs: int) -> Iterator[Fit | str]:
    """The models are fitted here, until those left are worth the start of other processes."""
    waiting = list(models)
    seconds: list[float] = []
    while waiting and not (jobs > 1 and len(seconds) > 1 and np.mean(seconds[1:]) * len(waiting) > 2 * WORTH_SHARING):
        began = time.monotonic()
        yield _fitted(waiting.pop(0), settings)
        seconds.append(time.monotonic() - began)  # the first may include compiling
    if waiting:
        calls = (joblib.delayed(_fitted)(model, settings) for model in waiting)
        yield from joblib.Parallel(jobs, return_as="generator")(calls)


def _largest_alike(fits: Mapping[str, Fit]) -> tuple[dict[str, Fit], dict[str, str]]:
    """The most fits that can be compared with each other, and for each of the rest why it cannot be with those."""

    def fault(first: str, other: str) -> str:
        try:
            refuse_unlike({first: fits[first].estimates, other: fits[other].estimates})
        except ModelError as error:
            return str(error)
        return ""

    sets: list[list[str]] = []
    for name in fits:
        alike = [names for names in sets if not fault(names[0], name)]
        if alike:
            alike[0].append(name)
        else:
            sets.append([name])
    kept = max(sets, key=len)
    return {name: fits[name] for name in kept}, {name: fault(kept[0], name) for name in fits if name not in kept}


def fit_all(
    family: type[Model],
    data: Animals,
    *,
    method: str = "both",
    seed: int | None = None,
    M: int | None = None,
    draws: int | None = None,
    tune: int | None = None,
    chains: int | None = None,
    target_accept: float | None = None,
    jobs: int = -1,
    sample_size: float | str | None = None,
    c_hat: float = 1.0,
    **options: object,
) -> Comparison:
    """Fit a candidate set, such as ``fit_all(CJS, data, phi=["~ 1", "~ time"], p=["~ 1", "~ sex"], method="mle")``.

    Each of the family's options may be a list, and every combination is fitted. One whose value is always a list, as
    that of `same` or `forbidden` is, applies to all. The other arguments are those of `Model.fit` and `compare`.
    A long set runs on `jobs` cores through joblib.

    Returns
    -------
    A comparison, with the fits in `.fits`. A model that fails is listed below it, and in `.failures`, with the reason.
    """
    if not (isinstance(family, type) and issubclass(family, Model)) or not isinstance(data, Animals):
        raise ModelError("fit_all needs a family and then data, as in fit_all(bcr.CJS, data, phi=['~ 1', '~ time']).")
    settings = Request.checked(method, seed, M, Chosen(draws, tune, chains, target_accept)).arguments
    check_c_hat(c_hat)
    candidates = _candidates(family, options)
    built = {name: _built(family, data, own) for name, own in candidates.items()}

    notes = []
    setups = [model.setup for model in built.values() if isinstance(model, Model)]
    covariates = {frozenset([*setup.likelihood.covariates, *setup.likelihood.varying]) for setup in setups}
    may_choose = "likelihood" in family.__dataclass_fields__ and options.get("likelihood") is None
    if may_choose and len(covariates) > 1 and any(setup.kind != "conditional" for setup in setups):
        built = {name: _built(family, data, own | {"likelihood": "conditional"}) for name, own in candidates.items()}
        notes.append("Some models have covariates of the animals, so all use the conditional likelihood.")
    models = {name: model for name, model in built.items() if isinstance(model, Model)}
    cores_each = 1 if method == "mle" else chains or USUAL_CHAINS
    processes = max(joblib.effective_n_jobs(jobs) // cores_each, 1)
    results = _in_turn_or_together(list(models.values()), settings, processes)
    outcomes = built | dict(zip(models, list(track(results, len(models), "models fitted"))))

    failures = {name: reason for name, reason in outcomes.items() if isinstance(reason, str)}
    fits = {name: fit for name, fit in outcomes.items() if isinstance(fit, Fit)}
    if not fits:
        first, reason = next(iter(failures.items()))
        raise ModelError(f"None of the {len(failures)} models could be fitted. For {first}: {reason}")
    fits, unlike = _largest_alike(fits)
    table = compare(fits, sample_size=sample_size, c_hat=c_hat)
    table.failures = failures | unlike
    table.notes += notes + [f"{name} failed, and has no weight: {reason}" for name, reason in table.failures.items()]
    return table
