"""Three integrated models beside JAGS, which has whole females, m-arrays and yearly totals."""

import resource
import shutil
import sys
from pathlib import Path

import jags
import numpy as np
from common import header, row, timed

from bayescr.posterior.convergence import effective_draws_and_r_hat

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
import integrated_references as references  # noqa: E402

# Age 1 is the young in s, p and m, and one-year-old mothers in f.
SHARED = """
for (a in 1:2) {
  mean_s[a] ~ dunif(0, 1); mean_f[a] ~ dunif(0, 10)
  for (t in 1:T) { young[a, t] ~ dpois(broods[a, t] * f[a, t]) }
  for (t in 1:(T - 1)) {
    for (j in 1:(t - 1)) { chance[a, t, j] <- 0; unseen[a, t, j] <- 0 }
    chance[a, t, t] <- s[a, t] * p[a]
    unseen[a, t, t] <- s[a, t] * (1 - p[a])
    for (j in (t + 1):(T - 1)) {
      chance[a, t, j] <- unseen[a, t, j - 1] * s[2, j] * p[2]
      unseen[a, t, j] <- unseen[a, t, j - 1] * s[2, j] * (1 - p[2])
    }
    chance[a, t, T] <- 1 - sum(chance[a, t, 1:(T - 1)])
    m[a, t, 1:T] ~ dmulti(chance[a, t, 1:T], released[a, t])
  }
}
for (t in 1:T) { N[t] <- x[1, t] + x[2, t]; recruits[t] <- (x[1, t] * f[1, t] + x[2, t] * f[2, t]) * s[1, t] / 2 }
"""
CONSTANT = "for (a in 1:2) { for (t in 1:T) { s[a, t] <- mean_s[a]; f[a, t] <- mean_f[a] } }\n"
YEARLY = """
for (a in 1:2) {
  sd_s[a] ~ dunif(0, 3); sd_f[a] ~ dunif(0, 3)
  for (t in 1:T) {
    e[a, t] ~ dnorm(0, 1); g[a, t] ~ dnorm(0, 1)
    s[a, t] <- ilogit(logit(mean_s[a]) + sd_s[a] * e[a, t]); f[a, t] <- mean_f[a] * exp(sd_f[a] * g[a, t])
  }
}
"""
SHRIKES = "p[1] ~ dunif(0, 1); p[2] <- p[1]; sigma ~ dunif(0.5, 100); for (t in 1:T) { y[t] ~ dnorm(N[t], sigma^-2) }\n"
HOOPOES = "for (a in 1:2) { p[a] ~ dunif(0, 1) } omega ~ dunif(0, 50); for (t in 1:T) { y[t] ~ dpois(N[t]) }\n"
FIXED = """
for (a in 1:2) { x[a, 1] ~ dunif(1, 300) }
for (t in 2:T) { x[1, t] <- recruits[t - 1]; x[2, t] <- N[t - 1] * s[2, t - 1] }
"""
WHOLE = """
for (a in 1:2) { x[a, 1] ~ dcat(rep(1, MOST)) }
for (t in 2:T) { x[1, t] ~ dpois(recruits[t - 1] + omega); x[2, t] ~ dbin(s[2, t - 1], N[t - 1]) }
"""
MODELS = {  # the text, its further rows, the iterations, and the target
    "woodchat_deterministic": (CONSTANT + SHRIKES + FIXED, ["sigma"], 10_000, 5),
    "hoopoe_immigration": (CONSTANT + HOOPOES + WHOLE.replace("MOST", "50"), ["omega"], 10_000, 5),
    "woodchat_yearly": (
        YEARLY + SHRIKES + WHOLE.replace("MOST", "300").replace(" + omega", ""),
        ["sigma", "sd_s", "sd_f"],
        5_000,
        20,
    ),
}


def data_of(model):
    parts = model.setup.prepared.parts
    birds, T = parts["survival"], parts["survival"].n_occasions
    m = np.zeros((2, T - 1, T))
    for caught, age, count in zip(birds.caught, birds.initial_age, birds.counts):
        times = np.flatnonzero(caught)
        for number, (release, again) in enumerate(zip(times, [*times[1:], T])):
            if release < T - 1:
                m[int(age > 0 or number > 0), release, again - 1] += count
    years = parts["counts"].covariates["time"]
    totals = parts["productivity"].covariates.groupby(["true_age", "time"]).sum()
    by_age = {name: totals[name].unstack().reindex(columns=years).fillna(0) for name in ("young", "broods")}
    return {"T": T, "m": m, "released": m.sum(2), "y": parts["counts"].covariates["count"]} | by_age


def compare(name, text, more, iterations, target):
    build = getattr(references, name)
    data = data_of(build())
    starts = {"mean_s": [0.3, 0.5], "mean_f": [3, 3]}
    if "sd_s" in more:
        starts |= {"sd_s": [0.1, 0.1], "sd_f": [0.1, 0.1]}
    if "dcat" in text:
        starts["x"] = np.full((2, data["T"]), 30)
    seconds, draws = jags.sample(SHARED + text, data, starts, ["mean_s", "mean_f", "p", "N", *more], iterations)
    theirs = np.asarray(effective_draws_and_r_hat(np.array(list(draws.values()))))[:, 0].min() / seconds
    taken, fit = timed(lambda: build().fit("bayes", seed=1), 1)
    ours = fit.summary()["ess"].min() / taken
    both, _ = timed(lambda: build().fit(seed=1).summary(), 1)
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    row(f"`{name}`", f"{theirs:.1f}", f"{ours:.0f}", f"{ours / theirs:.1f} ({target})", f"{both:.1f}", f"{memory:.2f}")


if __name__ == "__main__" and references.DATA.is_dir() and shutil.which("jags"):
    references.hoopoe_immigration().fit("bayes", seed=0, draws=50, tune=50)
    header("model", "JAGS", "bayescr", "ratio (target)", "seconds for both twins (30)", "peak GB so far (1)")
    for name, options in MODELS.items():
        compare(name, *options)
