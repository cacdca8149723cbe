"""Hidden states: a posterior beside JAGS, the reference MLEs, and how the cost of a gradient grows."""

import shutil
import sys
from pathlib import Path

import jags
import numpy as np
from common import bcr, header, row, timed

from bayescr.posterior.convergence import effective_draws_and_r_hat

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
import references  # noqa: E402

# States: 1 non-breeder, 2 breeder, 3 dead. Events: 1 not seen, 2 and 3 seen in a state, 4 seen in an unknown one.
# Rows are chosen with equals(), since JAGS 4.3.2 does not finish compiling move[z, ] for these birds in five minutes.
UNCERTAIN = """
share ~ dunif(0, 1)
start[1] <- share; start[2] <- 1 - share; start[3] <- 0
for (s in 1:2) {
  phi[s] ~ dunif(0, 1); p[s] ~ dunif(0, 1); psi[s] ~ dunif(0, 1); delta[s] ~ dunif(0, 1)
  move[s, s] <- phi[s] * (1 - psi[s]); move[s, 3 - s] <- phi[s] * psi[s]; move[s, 3] <- 1 - phi[s]
  first_event[s, 1] <- 0; first_event[s, 1 + s] <- delta[s]; first_event[s, 4 - s] <- 0
  first_event[s, 4] <- 1 - delta[s]
  event[s, 1] <- 1 - p[s]
  for (e in 2:4) { event[s, e] <- p[s] * first_event[s, e] }
}
for (s in 1:3) { move[3, s] <- equals(s, 3) }
for (e in 1:4) { event[3, e] <- equals(e, 1); first_event[3, e] <- equals(e, 1) }
for (i in 1:n) {
  z[i, first[i]] ~ dcat(start)
  y[i, first[i]] ~ dcat(equals(z[i, first[i]], 1) * first_event[1, ] + equals(z[i, first[i]], 2) * first_event[2, ] +
    equals(z[i, first[i]], 3) * first_event[3, ])
  for (t in (first[i] + 1):K) {
    z[i, t] ~ dcat(
      equals(z[i, t - 1], 1) * move[1, ] + equals(z[i, t - 1], 2) * move[2, ] + equals(z[i, t - 1], 3) * move[3, ]
    )
    y[i, t] ~ dcat(equals(z[i, t], 1) * event[1, ] + equals(z[i, t], 2) * event[2, ] + equals(z[i, t], 3) * event[3, ])
  }
}
"""


def posterior():
    birds = references.shearwaters()
    y = np.where(birds.y < 0, 3, birds.y) + 1
    marked = np.arange(birds.n_occasions) >= birds.first[:, None]
    data = {"y": y, "first": birds.first + 1, "n": len(y), "K": birds.n_occasions}
    starts = {"z": np.where(marked, np.where(y == 3, 2, 1), np.nan)}
    seconds, draws = jags.sample(UNCERTAIN, data, starts, ["share", "phi", "p", "psi", "delta"], 200)
    theirs = np.asarray(effective_draws_and_r_hat(np.array(list(draws.values()))))[:, 0].min()

    header("shearwaters", "seconds", "least effective draws", "per second", "ratio (target 100)", "mean of psi[2]")
    row(
        "JAGS, with latent states",
        f"{seconds:.0f}",
        f"{theirs:.0f}",
        f"{theirs / seconds:.1f}",
        "",
        f"{draws['psi[2]'].mean():.3f}",
    )
    build, _ = references.REFERENCES["titis_state"]
    build().fit("bayes", seed=0, draws=50, tune=50)
    for seed in (1, 2, 3):
        taken, fit = timed(lambda seed=seed: build().fit("bayes", seed=seed), 1)
        table = fit.summary()
        ours = table["ess"].min()
        ratio = ours / taken / (theirs / seconds)
        mean = table.at["transition[2, 1]", "mean"]
        row(
            f"bayescr, seed {seed}", f"{taken:.1f}", f"{ours:.0f}", f"{ours / taken:.0f}", f"{ratio:.0f}", f"{mean:.3f}"
        )


def maxima():
    seconds = {}
    for name, (build, _) in references.REFERENCES.items():
        seconds[name], _ = timed(lambda build=build: build().fit("mle").summary(), 1)
    slowest = max(seconds, key=seconds.get)
    header("reference MLEs", "median seconds (target 2)", "slowest (target 20)")
    row(len(seconds), f"{np.median(list(seconds.values())):.2f}", f"{seconds[slowest]:.1f} (`{slowest}`)")


def ring(n_states, n_animals):
    """Simulated animals that move round a ring of states, none of which is ever seen for certain."""
    states = np.arange(n_states)
    moves = np.zeros((n_states + 1, n_states + 1), object)
    moves[states, states], moves[states, (states + 1) % n_states], moves[-1, -1] = "*", "go", 1
    survive = np.zeros_like(moves)
    survive[states, states], survive[states, -1], survive[-1, -1] = "phi", "*", 1
    detect = [["*", "p", 0] if state % 2 else ["*", 0, "p"] for state in states] + [[1, 0, 0]]
    read = [[1, 0, 0], [0, "*", "wrong"], [0, "wrong", "*"]]
    model = bcr.HiddenStates(
        bcr.Histories.planned(20, releases=[n_animals // 2] + [0] * 19, states="AB"),
        [*map(str, states), "dead"],
        initial=[*(states + 1) / (states + 1).sum(), 0],
        transitions=[survive.tolist(), moves.tolist()],
        events=[detect, read],
        formulas={"go": "~ state"},
    )
    return model.with_data(model.simulate({"phi": 0.98, "go": 0.3, "p": 0.6, "wrong": 0.1}, seed=0))


def growth():
    header(
        "states", "transitions that are not 0", "histories", "ms for a gradient", "ns for each history and transition"
    )
    for n_states, n_animals in [(4, 500), (4, 2000), (4, 8000), (16, 500), (64, 500)]:
        twin = ring(n_states, n_animals).setup.twin()
        function, x = twin.function(), twin.plausible
        function(x)
        seconds, _ = timed(lambda function=function, x=x: function(x), 51)
        n_histories, n_moves = len(twin.likelihood.data.y), 3 * n_states + 1
        row(n_states + 1, n_moves, n_histories, f"{1e3 * seconds:.2f}", f"{1e9 * seconds / n_histories / n_moves:.0f}")


if __name__ == "__main__":
    if references.DATA.is_dir():
        if shutil.which("jags"):
            posterior()
        maxima()
    growth()
