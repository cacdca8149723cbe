"""The textbook data-augmentation models in JAGS, with one chain on each core."""

import os
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

MH = """
psi ~ dunif(0, 1); p ~ dunif(0, 1); p_sd ~ dnorm(0, pow(1.5, -2)) T(0, )
for (i in 1:M) {
  z[i] ~ dbern(psi)
  e[i] ~ dnorm(logit(p), pow(p_sd, -2))
  y[i] ~ dbin(z[i] * ilogit(e[i]), K)
}
N <- sum(z)
"""
POPAN = """
psi ~ dunif(0, 1); phi ~ dunif(0, 1); p ~ dunif(0, 1)
for (t in 1:K) { g[t] ~ dgamma(1, 1); enter[t] <- g[t] / sum(g[t:K]) }
for (i in 1:M) {
  w[i] ~ dbern(psi)
  z[i, 1] ~ dbern(enter[1])
  for (t in 2:K) { z[i, t] ~ dbern(phi * z[i, t - 1] + enter[t] * prod(1 - z[i, 1:(t - 1)])) }
  for (t in 1:K) { y[i, t] ~ dbern(w[i] * z[i, t] * p) }
}
N <- sum(w)
"""
SECR = """
psi ~ dunif(0, 1); g0 ~ dunif(0, 1); sigma ~ dlnorm(log(spacing), pow(1.5, -2))
for (i in 1:M) {
  z[i] ~ dbern(psi)
  for (a in 1:2) { s[i, a] ~ dunif(low[a], high[a]) }
  for (j in 1:J) {
    y[i, j] ~ dbin(z[i] * g0 * exp(-((s[i, 1] - X[j, 1])^2 + (s[i, 2] - X[j, 2])^2) / (2 * sigma^2)), K)
  }
}
N <- sum(z)
"""


def _dump(values):
    """R's dump format, which JAGS reads."""
    lines = []
    for name, value in values.items():
        x = np.asarray(value, float)
        items = "c(" + ",".join("NA" if np.isnan(v) else f"{v:.10g}" for v in x.ravel("F")) + ")"
        lines.append(f'"{name}" <- ' + (f"structure({items}, .Dim=c{x.shape})" if x.ndim > 1 else items))
    return "\n".join(lines) + "\n"


def sample(model, data, starts, names, iterations):
    """The seconds taken, and each name's draws by chain. A tenth as many iterations go to warming up."""
    with tempfile.TemporaryDirectory() as name:
        folder, chains = Path(name), range(os.cpu_count())
        (folder / "model").write_text(f"model {{{model}}}")
        (folder / "data").write_text(_dump(data))
        for c in chains:
            seed = f'".RNG.name" <- "base::Mersenne-Twister"\n".RNG.seed" <- {c + 1}\n'
            (folder / f"starts{c}").write_text(_dump(starts) + seed)
            steps = ['model in "model"', 'data in "data"', "compile", f'parameters in "starts{c}"', "initialize"]
            steps += [f"adapt {iterations // 10}", *(f"monitor {n}" for n in names), f"update {iterations}"]
            (folder / f"script{c}").write_text("\n".join([*steps, f"coda *, stem(out{c})", "exit", ""]))
        start = time.perf_counter()
        quiet = {"cwd": folder, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        running = [subprocess.Popen(["jags", f"script{c}"], **quiet) for c in chains]
        for process in running:
            process.wait()
        seconds = time.perf_counter() - start
        order = [line.split()[0] for line in (folder / "out0index.txt").read_text().splitlines()]
        draws = np.array([np.loadtxt(folder / f"out{c}chain1.txt")[:, 1].reshape(len(order), -1) for c in chains])
    return seconds, dict(zip(order, draws.swapaxes(0, 1)))
