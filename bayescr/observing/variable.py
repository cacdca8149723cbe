"""`observe`: add the priors that remain, and then the data, to the PyMC model that is open."""

import warnings
from collections.abc import Mapping

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike, NDArray
from pytensor.raise_op import CheckAndRaise

from bayescr.design.blocks import UP_TO_M
from bayescr.design.labels import owner
from bayescr.design.tensors import Tensor, pick
from bayescr.errors import ModelError
from bayescr.fitting.setup import Setup
from bayescr.interpreter.untraced import untraced
from bayescr.likelihood.contract import CountsItsCatch
from bayescr.likelihood.graph import join
from bayescr.likelihood.rates import Rates
from bayescr.observing.animals import as_census, as_table, columns, each_animal, new_histories
from bayescr.observing.arguments import Arguments, read_arguments
from bayescr.observing.density import Density, Shape, own_likelihood
from bayescr.observing.operation import Recorded
from bayescr.observing.remaining import remaining_blocks, unused_effects
from bayescr.posterior.layout import Layout
from bayescr.posterior.prior_variables import PriorVariables
from bayescr.posterior.sampling import settled_m

_only_for_the_data = CheckAndRaise(ModelError, "This variable has a log-density only for the data that were observed.")


def _open_model(name: str) -> pm.Model:
    model = pm.Model.get_context(error_if_none=False)
    if model is None:
        raise ModelError("observe adds to your own PyMC model. Call it inside `with pm.Model():`.")
    if not isinstance(name, str) or not name or "/" in name:
        raise ModelError(f"observe needs a name for its variable, such as 'dippers', with no slash; not {name!r}.")
    if model.name_for(name) in model.named_vars:
        raise ModelError(f"This PyMC model already has a variable called {name!r}. Give each study its own name.")
    return model


def _refuse_stray_sizes(setup: Setup, values: Mapping[str, object], has_n: bool, M: int | None) -> None:
    """N, ψ and their priors each exclude the others, and the conditional likelihood has none of them."""
    stated = [f"priors[{key!r}]" for key in setup.spec.priors if owner(key) in ("N", "psi")]
    given = [f"{name}=" for name in ("N", "psi") if name in values]
    if setup.estimates_n and setup.kind == "conditional" and (given or stated):
        raise ModelError(
            f"This model's likelihood is conditional on the animals seen, so it has no N, and {[*given, *stated][0]} "
            "would have no effect. Build it with likelihood='full'."
        )
    if has_n and given and len(given + stated) > 1:
        first, second = [*given, *stated][:2]
        raise ModelError(f"{first} and {second} each set the size of the population. Give only one.")
    if has_n and "psi" in values and M is None:
        raise ModelError("psi= is the chance that each of M animals is real, so give M= too.")


def _add_reports(model: pm.Model, name: str, density: Density, state: Tensor) -> None:
    """Record what the user did not give, as name.p and so on."""
    if not density.reported:
        return
    values = Recorded(density, "reports").of(state)
    start = 0
    for variable in Layout.of(density.reported).arrange():
        title = f"{name}.{variable.name}"
        if model.name_for(title) not in model.named_vars:  # otherwise its prior is on the row itself
            coords = {model.name_for(f"{name}.{dim}"): labels for dim, labels in variable.coords.items()}
            model.add_coords(coords)
            pm.Deterministic(title, values[pt.as_tensor(start + variable.order)], dims=tuple(coords) or None)
        start += variable.order.size


def _add_data(model: pm.Model, name: str, density: Density, state: Tensor, arguments: Arguments) -> Tensor:
    data = density.setup.prepared
    records, weights = each_animal(data.counts)
    histories = density.likelihood.place[records]
    table = as_table(data, data)[records]
    unit = "animal"
    axis, labels = columns(data)
    is_census = data.kind == "schnabel"
    if is_census:  # the animals' own histories are not known, so the whole study is one observation
        table = as_census(table)
        unit = "study"
        axis = "count"
        labels = [f"{count} {occasion}" for count in ("n", "u") for occasion in labels]
    by_history = Recorded(density, "log-density")
    valid = pt.stack([pt.as_tensor(np.array(True)), *arguments.conditions]).all().astype("float64")

    def logp(value: Tensor, state: Tensor, valid: Tensor, observed: Tensor) -> Tensor:
        terms = by_history.of(state.flatten())
        terms = pt.switch(pt.isnan(terms) | pt.eq(valid.min(), 0), -np.inf, terms)
        is_the_data = pt.all(pt.eq(value, observed))
        by_animal = pick(terms, histories) * weights
        by_row = by_animal.sum(keepdims=True) if is_census else by_animal
        return pt.as_tensor(_only_for_the_data(by_row, is_the_data))

    def random(state: NDArray, valid: NDArray, observed: NDArray, rng: np.random.Generator, size: object) -> NDArray:
        if not np.all(valid):
            raise ModelError(f"{name} cannot be simulated, since a parameter that was given is outside its range.")
        simulated = new_histories(density, np.ravel(state), histories, rng)
        return as_census(simulated) if is_census else simulated

    coords = {model.name_for(f"{name}.{unit}"): np.arange(1, len(table) + 1), model.name_for(f"{name}.{axis}"): labels}
    model.add_coords(coords)
    return pm.CustomDist(
        name,
        state,
        valid,
        table,
        logp=logp,
        random=random,
        signature="(k),(),(t)->(t)",
        dtype="int64",
        observed=table,
        dims=tuple(coords),
        class_name=density.setup.recipe.family,
    )


@untraced()
def observe(setup: Setup, name: str, values: Mapping[str, Tensor | ArrayLike], M: int | None) -> Tensor:
    """Everything is checked before the user's model is touched."""
    model = _open_model(name)
    if setup.data.kind == "plan" or not setup.data.n_animals:
        raise ModelError(f"There are no captures in {setup.data.source}, so there is nothing to observe.")
    if isinstance(setup.likelihood.family, CountsItsCatch):
        raise ModelError(
            "observe gives each animal a term of its own, and this likelihood has none for the catch. "
            "Build the model with likelihood='conditional'."
        )
    likelihood = own_likelihood(setup)
    has_n = setup.estimates_n and setup.kind == "full" and not likelihood.sets_size
    _refuse_stray_sizes(setup, values, has_n, M)
    arguments = read_arguments(likelihood, values, has_n)
    blocks = remaining_blocks(likelihood, arguments)

    is_augmented = has_n and arguments.N is None
    if is_augmented or any(block.prior is UP_TO_M for own in blocks.values() for block in own):
        M = settled_m(setup.posterior_likelihood, M)
    elif M is not None:
        warnings.warn("M= has no effect: no prior here depends on it.", stacklevel=4)
    chosen = {parameter: given.chosen for parameter, given in arguments.rows.items()}
    density = Density(setup, Shape(chosen, arguments.N is not None, M if is_augmented else None))
    density.tape("log-density")  # a model past a limit is refused here

    variables = PriorVariables(model, likelihood, M or 0, f"{name}.")
    variables.draw(blocks, arguments.rows, unused_effects(likelihood, arguments.rows))
    if any(parameter.space.is_bent for parameter in likelihood.parameters.values()):
        variables.keep_within_limits(blocks, Rates(likelihood, variables.vector, arguments.rows))
    parts = [variables.vector, *(given.eta for given in arguments.rows.values())]
    if arguments.N is not None:
        parts.append(arguments.N)
    elif arguments.psi is not None:
        parts.append(arguments.psi)
    elif density.augmentation is not None and density.augmentation.groups:
        parts.append(variables.draw_psi(density.augmentation.priors))
    state = pt.specify_shape(join(parts).astype("float64"), (density.size,))
    _add_reports(model, name, density, state)
    return _add_data(model, name, density, state, arguments)
