"""The priors in force, in words."""

from bayescr.design.anchors import is_cut_at_the_ends
from bayescr.design.blocks import Block
from bayescr.design.keys import Key
from bayescr.design.parameter import Parameter
from bayescr.likelihood.assembly import Likelihood
from bayescr.likelihood.relabel import named_by_priors
from bayescr.posterior.augmentation import SizePriors


def _in_words(parameter: Parameter, block: Block, is_cut: bool) -> str:
    space = parameter.space
    text = repr(block.prior)
    if block.share is not None and block.size > 1:
        text += ", and a flat Dirichlet divides the rest"
    if block.over_interval:
        text += f" over the typical interval, {space.interval:.4g}"
    if space.above or space.below:
        text += f", cut so that {space.below or parameter.name} is at least {space.above or parameter.name}"
    if space.limit:
        text += f", cut so that {space.limit}"
    if is_cut:
        text += f", cut so that {parameter.name} stays within its range"
    return text


def _on_numbers(likelihood: Likelihood) -> dict[str, str]:
    """The priors of N in each group, and of ψ where the group is augmented."""
    sizes = SizePriors.of(likelihood)
    found = {}
    for group, key in enumerate(likelihood.abundance_keys):
        found[str(key)] = repr(sizes.direct[group]) if group in sizes.direct else "Binomial(M, psi)"
    if likelihood.sets_size:
        return found
    if len(sizes.by_prior) == 1:
        shared_prior, _ = sizes.by_prior[0]
        found["psi"] = repr(shared_prior)
        return found
    for group, prior in sizes.psi.items():
        key = Key.of("psi", likelihood.data.groups, likelihood.group_labels[group])
        found[str(key)] = repr(prior)
    return found


def describe_priors(likelihood: Likelihood) -> dict[str, str]:
    """Each prior, by what it is a prior for."""
    found = {}
    for name, blocks in likelihood.blocks.items():
        for block in blocks:
            parameter = likelihood.parameters[name]
            found[block.about] = _in_words(parameter, block, is_cut_at_the_ends(parameter, blocks))
    ordered_by = named_by_priors(likelihood)
    if ordered_by:
        found["classes"] = f"kept in order of {ordered_by}, which cuts their priors"
    found.update(likelihood.mixing.distributions)
    if likelihood.family.abundance:
        found.update(_on_numbers(likelihood))
    return found
