"""Write the simulated data sets in this folder. None of them is a record of real animals."""

from pathlib import Path

import numpy as np
import pandas as pd

import bayescr as bcr

HERE = Path(__file__).parent
plan = bcr.Histories.planned

# Two ponds, at the estimates of Worthington et al. (2018, table 3) for 2013.
ponds = bcr.ClosedMultistate(plan(6, states=["1", "2"]), "Mt").simulate(
    {
        "N": 46,
        "p": [0.39, 0.53, 0.35, 0.18, 0.46, 0.44],
        "transition[1, 2]": 0.05,
        "transition[2, 1]": 0.07,
        "alpha[1]": 0.32,
    },
    seed=1,
)
ponds.to_frame()[["ch"]].to_csv(HERE / "simulated_ponds.csv", index=False)

rng = np.random.default_rng(2)
lizards = bcr.POPAN(plan(7, groups={"sex": ["female", "male"]}), p="~ sex", growth="~ 1").simulate(
    {"N": 170, "phi": 0.7, "p": [0.45, 0.6], "growth": 0.92}, seed=rng
)
animal, year = np.nonzero(lizards.caught)
dates = [pd.Timestamp(2018 + y, 5, 10) + pd.Timedelta(days=int(rng.integers(12))) for y in year]
sheet = pd.DataFrame(
    {"tag": [f"{a + 1:04d}" for a in animal], "date": dates, "sex": lizards.covariates["sex"].to_numpy()[animal]}
)
sheet.sort_values(["date", "tag"]).to_csv(HERE / "simulated_field_sheet.csv", index=False)

robust = bcr.RobustDesign(plan(15, releases=[25] * 3 + [6] * 12, intervals=[0, 0, 1] * 4 + [0, 0]), emigration="random")
bcr.write_inp(robust.simulate({"phi": 0.8, "p": 0.4, "emigration": 0.2}, seed=3), HERE / "simulated_robust.inp")

m = bcr.Recovery(plan(7, releases=500)).simulate({"phi": 0.6, "f": 0.08}, seed=4).marray().astype(int)
rows = [row[1 + i : -1] for i, row in enumerate(m.to_numpy())] + [m["released"]]
lines = ["/* Simulated recoveries */", "recovery matrix group=1;", *(" ".join(map(str, row)) + ";" for row in rows)]
(HERE / "simulated_recoveries.inp").write_text("\n".join(lines) + "\n")

grid = pd.DataFrame(
    [(f"C{i}{j}", 400 * i, 400 * j) for i in range(7) for j in range(7)], columns=["detector", "x", "y"]
)
survey = bcr.read_spatial(None, grid, detector="proximity", occasions=8)
cameras = bcr.SECR(survey, buffer=1400).simulate({"D": 0.03, "g0": 0.12, "sigma": 300}, seed=5)
bcr.write_secr(cameras, HERE / "simulated_captures.txt", HERE / "simulated_cameras.txt")


def write_histories(data, name):
    """Equal histories are counted together."""
    merged, _ = data.merged(list(data.covariates))
    merged.to_frame().astype({"freq": int}).to_csv(HERE / f"simulated_{name}.csv", index=False)


breeding = {"alpha[B]": 0.6, "phi": 0.85, "transition[B, N]": 0.2, "transition[N, B]": 0.35}
breeders = bcr.Multistate(plan(7, releases=60, states=["B", "N"]), p="~ state", recorded="~ state")
write_histories(breeders.simulate(breeding | {"p": [0.7, 0.45], "recorded": [0.8, 0.4]}, seed=6), "breeders")

ringed = bcr.LiveDead(plan(6, releases=150))
write_histories(ringed.simulate({"phi": 0.75, "p": 0.5, "r": 0.3, "fidelity": 0.85}, seed=7), "live_dead")

collars = bcr.KnownFate(plan(12, releases=[20, 10, 10] + [0] * 9, groups={"sex": ["female", "male"]}), "~ sex")
write_histories(collars.simulate({"phi": [0.96, 0.9]}, seed=8), "collars")

passage = {"N": 600, "phi:Intercept": 2, "phi:I(residence)": -0.5, "p": 0.45, "arrival_mean": 4, "arrival_sd": 1.5}
write_histories(bcr.Stopover(plan(12), "~ I(residence)", waves=1).simulate(passage, seed=9), "stopover")

tagged = bcr.CJS(plan(5, releases=100, states=["++"]), tag_loss="~ 1")
write_histories(tagged.simulate({"phi": 0.8, "p": 0.6, "tag_loss": 0.15}, seed=10), "tags")

mates = bcr.Pairs(plan(6, releases=50))
write_histories(mates.simulate({"phi": 0.8, "p": 0.6, "phi_correlation": 0.3, "p_correlation": 0.5}, seed=11), "mates")

# A population of shrikes, whose young survive better in some years than in others.
rng = np.random.default_rng(12)
years = np.arange(2005, 2020)
young_phi, adult_phi = 1 / (1 + np.exp(0.85 - 0.35 * rng.normal(size=len(years)))), 0.52
pairs = [120]
for phi in young_phi[:-1]:
    pairs.append(rng.poisson(pairs[-1] * 3 / 2 * phi) + rng.binomial(pairs[-1], adult_phi))
counted = pd.Series(rng.poisson(pairs), pd.Index(years, name="time"), "Int64", "count").mask(years == 2011)
counted.to_csv(HERE / "simulated_shrike_counts.csv")
broods = pd.DataFrame({"time": years, "broods": 25, "young": rng.poisson(25 * 3, len(years))})
broods.to_csv(HERE / "simulated_shrike_broods.csv", index=False)
ringed_in = np.repeat(np.arange(len(years) - 1), 120)
is_chick = np.arange(len(ringed_in)) % 4 > 0
seen, alive = np.arange(len(years)) == ringed_in[:, None], np.zeros(len(ringed_in), bool)
for t, phi in enumerate(young_phi[:-1]):
    alive |= ringed_in == t
    alive &= rng.random(len(alive)) < np.where(is_chick & (ringed_in == t), phi, adult_phi)
    seen[:, t + 1] |= alive & (rng.random(len(alive)) < 0.6)
rings = pd.DataFrame({"ch": ["".join(map(str, row)) for row in seen * 1], "ringed_at": 1 - is_chick})
rings.value_counts(sort=False).rename("freq").to_csv(HERE / "simulated_shrikes.csv")


def write_camera_years():
    """A table of photographs, and one of the cameras' deployments, over four springs."""
    rng = np.random.default_rng(11)
    grid = pd.DataFrame([(f"C{7 * i + j + 1}", 1500 * i, 1500 * j) for i in range(7) for j in range(7)])
    grid = grid.set_axis(["camera", "x", "y"], axis=1)
    years = range(2019, 2023)
    plan = bcr.read_spatial(None, {str(year): grid for year in years}, detector="proximity", occasions=40)
    truth = {"D": 0.005, "D:x": 1e-4, "phi": 0.75, "growth": 0.9, "lambda0": 0.03, "sigma": 1000}
    data = bcr.OpenSECR(plan, growth="~ 1", D="~ x", buffer=4500).simulate(truth, rng)
    photographs = [
        (f"L{int(data.ids[animal]):03}", grid["camera"][camera], f"{years[data.session[animal]]}-03-01", night)
        for animal, night, camera, _ in data.detections
    ]
    table = pd.DataFrame(photographs, columns=["animal", "camera", "date", "night"])
    table["date"] = pd.to_datetime(table["date"]) + pd.to_timedelta(table.pop("night"), "D")
    table.sort_values(["date", "camera"]).to_csv(HERE / "simulated_photographs.csv", index=False)
    deployments = [grid.assign(setup=f"{year}-03-01", retrieval=f"{year}-04-09") for year in years]
    pd.concat(deployments).to_csv(HERE / "simulated_deployments.csv", index=False)


def write_plot_search():
    corners = [("north", 0, 130), ("north", 0, 250), ("north", 220, 250), ("north", 180, 130)]
    corners += [("south", 0, 0), ("south", 0, 100), ("south", 250, 100), ("south", 250, 0)]
    plots = pd.DataFrame(corners, columns=["plot", "x", "y"])
    plots.to_csv(HERE / "simulated_plots.csv", index=False)
    plan = bcr.read_spatial(None, plots, detector="polygon", exclusive=True, occasions=8)
    data = bcr.SECR(plan, buffer=80).simulate({"D": 8, "lambda0": 0.35, "sigma": 18}, seed=12)
    finds = pd.DataFrame({"animal": data.ids[data.detections[:, 0]], "occasion": data.detections[:, 1] + 1})
    finds[["x", "y"]] = data.spots.round(2)
    finds.to_csv(HERE / "simulated_finds.csv", index=False)


write_camera_years()
write_plot_search()
