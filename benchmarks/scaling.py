"""Time and memory as the work grows. Each measurement runs in a process of its own."""

import multiprocessing
import resource
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import SHORT, bcr, fit_large_study, header, in_turn, large_study, row, tiger_posterior, timed, twenty_models
from joblib.externals.loky import get_reusable_executor


def peak():
    return f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GB"


def dippers():
    data = bcr.datasets.load("dipper")
    bcr.CJS(data).fit(seed=1)
    row("20 dipper MLEs", f"{timed(lambda: twenty_models(data))[0]:.2f} s", "2 s")
    row("a further dipper posterior", f"{timed(lambda: bcr.CJS(data, '~ time').fit('bayes'))[0]:.2f} s", "2 s")


def gradients(model, M):
    """Work for `timed`, whose median is the cost of one gradient."""
    from bayescr.posterior.nuts import Sampler
    from bayescr.posterior.pymc_model import build

    sampler = Sampler(build(model.setup.posterior_likelihood, M))
    return partial(sampler.density, sampler.mode), 500


def tigers():
    import plain_pymc

    model = bcr.SECR(bcr.datasets.load("tiger"), "hazard-halfnormal")
    seconds, ratio = in_turn(gradients(model, 100_000), gradients(model, 1000))
    row("tiger gradient", f"{1000 * seconds:.2f} ms; {1 / ratio:.2f} times that with 100 times M", "1.5 ms; no growth")
    seconds, draws = tiger_posterior(**SHORT)
    row("tiger posterior, short run", f"{seconds:.1f} s, {draws}", "400 in 30 s")
    seconds, draws = tiger_posterior()
    row("tiger posterior, default run", f"{seconds:.1f} s, {draws}, {peak()}", "1.5 GB")
    dense = plain_pymc.dense_gradient(model.data, model.masks[0])
    mle = np.log(model.fit("mle").summary().loc[["lambda0", "sigma"], "mle"].to_numpy(float))
    np.testing.assert_allclose(dense(mle), 0, atol=0.05)
    seconds, ratio = in_turn(gradients(model, 1000), (partial(dense, mle), 20))
    row("tiger gradient from a dense graph", f"{1000 * seconds:.0f} ms, {ratio:.1f} times ours", "")


def spatial_growth():
    def survey(side=8, spacing=8, D=15):
        traps = pd.DataFrame(np.indices((side, side)).reshape(2, -1).T * 210 / (side - 1), columns=["x", "y"])
        model = bcr.SECR(bcr.read_spatial(None, traps, detector="proximity", occasions=5), buffer=80, spacing=spacing)
        return gradients(model.with_data(model.simulate({"D": D, "g0": 0.2 * (8 / side) ** 2, "sigma": 20}, 0)), 9999)

    for what, change in (("cells", {"spacing": 4}), ("detectors", {"side": 16}), ("animals", {"D": 60})):
        ratio = in_turn(survey(), survey(**change))[1]
        row(f"SECR gradient with 4 times the {what}", f"{ratio:.1f} times the cost", "4 times")


def survival():
    small, large = (partial(fit_large_study, large_study(animals)) for animals in (10_000, 100_000))
    seconds, ratio = in_turn((small, 3), (large, 1), 3)
    found = f"{seconds:.1f} s, {peak()}, {ratio:.1f} times 10,000"
    row("CJS MLE: 100,000 animals, 15 occasions, time and a covariate", found, "20 s, 2 GB, 12 times")


def reading(label, more_columns, reader):
    """A simulated sheet of a million captures, beside one of 100,000."""
    readers, rng = [], np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        for rows in (100_000, 1_000_000):
            tag, day = rng.integers(rows // 4, size=rows), np.datetime64("2020-01-01") + 7 * rng.integers(50, size=rows)
            columns = {"tag": np.char.add("A", tag.astype(str)), "sex": np.array(["f", "m"])[tag % 2]}
            pd.DataFrame(columns | more_columns(day, rng)).to_csv(file := Path(folder, f"{rows}.csv"), index=False)
            readers.append(partial(reader, file))
        seconds, ratio = in_turn((readers[0], 3), (readers[1], 1))
    row(label, f"{seconds:.1f} s, {peak()}, {ratio:.1f} times 100,000", "10 s, 1 GB, 12 times")


def sheet():
    reading("reading a sheet of a million captures", lambda day, rng: {"date": day}, bcr.read)


def sheet_in_parts():
    def columns(day, rng):
        dates = pd.DatetimeIndex(day)
        return {"year": dates.year, "month": dates.month, "day": dates.day, "mass": rng.integers(100, 400, len(day))}

    reading("the same, with dates in parts and a measurement", columns, bcr.read)


def photographs():
    def columns(day, rng):
        seconds = rng.integers(86_400, size=len(day)).astype("timedelta64[s]")
        return {"date": day + seconds, "camera": rng.integers(200, size=len(day))}

    cameras = {"camera": range(200), "x": np.arange(200) * 100, "y": 0, "start": "2020-01-01", "end": "2020-12-31"}
    reader = partial(bcr.read_spatial, traps=pd.DataFrame(cameras), detector="count", by="week")
    reading("a million photographs, timed to the second, at 200 cameras", columns, reader)


def bootstrap():
    fit = bcr.ClosedMultistate(bcr.datasets.load("simulated_ponds"), "Mh").fit("mle", seed=1)
    seconds, table = timed(lambda: fit.bootstrap(9999), 1)
    row("9,999 resamples of the closed two-state model", f"{seconds:.0f} s, {table['failed'].max()} failed", "120 s")
    get_reusable_executor().shutdown()  # or this process would wait for its idle workers


if __name__ == "__main__":
    header("work", "measured", "target, at most")
    for measure in (dippers, tigers, spatial_growth, survival, sheet, sheet_in_parts, photographs, bootstrap):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            pool.submit(measure).result()
