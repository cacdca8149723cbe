"""The priors in force, in words."""

from bayescr.design.blocks import Block
from bayescr.design.keys import Key
from bayescr.design.parameter import Parameter
from bayescr.likelihood.assembly import Likelihood
from bayescr.likelihood.relabel import named_by_priors
from bayescr.posterior.augmentation import SizePriors


def _in_words(parameter: Parameter, block: Block) -> str:
    space, text = parameter.space, repr(block.prior)
    if block.share is not None and block.size > 1:
        text += ", and a flat Dirichlet divides the rest"
    if block.over_interval:
        text += f" over the typical interval, {space.interval:.4g}"
    if space.above or space.below:
        text += f", cut so that {space.below or parameter.name} is at least {space.above or parameter.name}"
    return text


def _on_numbers(likelihood: Likelihood) -> dict[str, str]:
    sizes, rows = SizePriors.of(likelihood), [str(key) for key in likelihood.abundance_keys]
    found = {row: repr(sizes.direct[g]) if g in sizes.direct else "Binomial(M, psi)" for g, row in enumerate(rows)}
    if likelihood.sets_size:
        return found
    if len(sizes.by_prior) == 1:
        return found | {"psi": repr(sizes.by_prior[0][0])}
    return found | {
        str(Key.of("psi", likelihood.data.groups, likelihood.group_labels[g])): repr(prior)
        for g, prior in sizes.psi.items()
    }


def describe_priors(likelihood: Likelihood) -> dict[str, str]:
    """Each prior, by what it is a prior for."""
    found: dict[str, str] = {}
    for name, blocks in likelihood.blocks.items():
        found |= {block.about: _in_words(likelihood.parameters[name], block) for block in blocks}
    if named_by_priors(likelihood):
        found["classes"] = f"kept in order of {named_by_priors(likelihood)}, which cuts their priors"
    found |= likelihood.mixing.distributions
    return found | _on_numbers(likelihood) if likelihood.family.abundance else found
