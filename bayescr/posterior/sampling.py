"""The posterior, by data augmentation (Royle, Dorazio and Link 2007) and NUTS (Hoffman and Gelman 2014).

The population is the real ones among M pseudo-animals, so N ~ Bin(M, ψ). With q the chance of never being seen,

    p(θ, ψ | y) ∝ prior(θ) · prior(ψ) · Π P(y) · ψ^n · (1 - ψ + ψq)^(M - n),
    N - n | θ, ψ ~ Bin(M - n, ψq / (1 - ψ + ψq)).

NUTS samples the first line, from which N has been summed out. N is then drawn exactly from the second, and so are the
other latent counts. M is only a ceiling, so it is raised until the draws of N stay well below it. If they never do,
the data do not bound N (Link 2003), and a warning says so.
"""

import warnings
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from bayescr.errors import listing
from bayescr.interpreter.untraced import untraced
from bayescr.likelihood.assembly import Likelihood
from bayescr.likelihood.relabel import named_by_priors
from bayescr.posterior.axes import Form
from bayescr.posterior.ceiling import check_m, first_m, may_raise_m
from bayescr.posterior.draws import Posterior, only_short, troubles
from bayescr.posterior.settings import Chosen, careful_run, usual_run

if TYPE_CHECKING:
    import pymc as pm

    from bayescr.posterior.run import Run

RAISES, FACTOR = 3, 5  # how often, and by how much, M may be raised
BINDS = 0.005  # M binds if more than this share of the draws of N is near it
NEAR_CHOSEN_M, NEAR_FIXED_M = 0.5, 0.95  # the share of M above which a draw is near it
PILOT = Chosen(draws=1000, tune=200, chains=2)  # a run that only has to settle M

# N has a long tail if its highest draws add much to its sd, and the very highest is far above the median.
TAIL = 0.99  # the quantile at which those draws start
TIMES_TRIMMED_SD = 1.5
TIMES_MEDIAN = 3


def _prepare(likelihood: Likelihood, M: int) -> "Run":
    from bayescr.posterior.run import Run  # noqa: PLC0415 (slow to import)

    return Run(likelihood, M)


def _binds(posterior: Posterior, n: NDArray, near_m: float) -> bool:
    """Whether too many draws of N are above `near_m` in any group."""
    share_above = np.mean(posterior.unseen + n > near_m, axis=(0, 1))
    return bool(share_above.max() > BINDS)


def _tail_warnings(posterior: Posterior, n: NDArray) -> list[str]:
    """Say whether N follows M."""
    M = posterior.M
    if posterior.unbounded:
        return [
            f"The data do not bound N: its posterior follows M = {M} upward, so N cannot be estimated without more "
            "information and its mean and upper limit reflect M. Give N or p a prior, or use a simpler model."
        ]
    N = posterior.unseen.reshape(-1, len(n)) + n
    medians = np.median(N, axis=0)
    trimmed = np.minimum(N, np.quantile(N, TAIL, axis=0))
    long_tailed = (N.std(0) > TIMES_TRIMMED_SD * trimmed.std(0)) & (N.max(0) > TIMES_MEDIAN * medians)
    if long_tailed.any():
        shown = listing(f"{median:g}" for median in medians)
        return [
            f"The posterior of N has a long tail that follows M = {M}, so its mean and sd are unstable. Report the "
            f"median ({shown}) and the interval."
        ]
    return []


def _order_warnings(likelihood: Likelihood, order: NDArray | None) -> list[str]:
    """Say if the posterior's classes do not rise, as the twin's do."""
    if order is None or np.all(np.diff(order) >= 0):
        return []
    return [
        f"The priors put the posterior's classes in another order: from the lowest {named_by_priors(likelihood)} "
        f"to the highest, they are {listing(order + 1, 50)}. The MLE's classes rise, so a row's two estimates are "
        "for different classes. Number the classes of your priors from the lowest."
    ]


def _sample_until_settled(
    likelihood: Likelihood, M: int, adjustable: bool, seed: int, chosen: Chosen
) -> tuple["Run", Posterior]:
    """The last run and its draws. M is raised while it binds, and a poor run with default settings is repeated.

    One that is only a little short is doubled first, which costs far less.
    """
    run = _prepare(likelihood, M)
    raises_left = RAISES if adjustable else 0
    near = NEAR_CHOSEN_M if adjustable else NEAR_FIXED_M
    is_second_try = False
    while True:
        while raises_left and run.crowded():
            run = _prepare(likelihood, run.M * FACTOR)
            raises_left -= 1
        sampler = run.sampler
        if chosen != Chosen():  # there will be no second try, so nothing is risked for speed
            settings = chosen.applied_to(usual_run(sampler.costly, Form.OTHER, sampler.size))
        elif is_second_try:
            settings = careful_run(sampler.costly)
        else:
            settings = usual_run(sampler.costly, sampler.axes.form, sampler.size)
        may_try_again = chosen == Chosen() and not is_second_try
        posterior = run.draw(settings, seed)
        if may_try_again and only_short(posterior):
            posterior = run.draw_more(settings, seed)
        posterior.unbounded = likelihood.family.abundance and _binds(posterior, likelihood.n, near * run.M)
        if raises_left and posterior.unbounded:
            run = _prepare(likelihood, run.M * FACTOR)
            raises_left -= 1
        elif may_try_again and troubles(posterior):
            is_second_try = True
        else:
            return run, posterior


def sample(likelihood: Likelihood, seed: int, M: int | None, chosen: Chosen) -> Posterior:
    """The posterior with its warnings, for the user's M or else for one that does not bind."""
    check_m(likelihood, M)
    adjustable = M is None and may_raise_m(likelihood)
    run, posterior = _sample_until_settled(likelihood, int(M or first_m(likelihood)), adjustable, seed, chosen)
    if likelihood.family.abundance:
        posterior.warnings += _tail_warnings(posterior, likelihood.n)
    posterior.warnings += troubles(posterior)
    posterior.warnings += _order_warnings(likelihood, run.built.class_order)
    if likelihood.family.abundance and M is None and not adjustable:
        posterior.warnings.append(
            f"With a prior on psi, the prior on N depends on M, which was set to {run.M} from the number seen. "
            "Give M= yourself, or put the prior on N."
        )
    return posterior


def choose_m(likelihood: Likelihood) -> tuple[int, bool]:
    """The M that a fit would end with, and whether N still follows it. A costly model is judged at its mode alone."""
    M = first_m(likelihood)
    if not may_raise_m(likelihood) or likelihood.data.kind == "plan":
        return M, False
    run = _prepare(likelihood, M)
    if not run.sampler.costly:
        pilot = sample(likelihood, 0, None, PILOT)
        return pilot.M or M, pilot.unbounded
    for _ in range(RAISES):
        if run.crowded():
            run = _prepare(likelihood, run.M * FACTOR)
    return run.M, run.crowded()


def settled_m(likelihood: Likelihood, M: int | None) -> int:
    """The user's M, checked; or else the one that a fit would end with, and a warning if N follows it."""
    check_m(likelihood, M)
    if M is not None:
        return M
    M, unbounded = choose_m(likelihood)
    if unbounded:
        warnings.warn(f"The data do not bound N, so its posterior depends on M = {M}.", stacklevel=5)
    return M


@untraced()
def export(likelihood: Likelihood, M: int | None) -> "pm.Model":
    """The model that is sampled, with its parameters named for a user."""
    from bayescr.posterior.class_order import build_in_order  # noqa: PLC0415 (slow to import)
    from bayescr.posterior.pymc_model import for_users  # noqa: PLC0415 (slow to import)

    M = settled_m(likelihood, M)
    return for_users(build_in_order(likelihood, M), M)
