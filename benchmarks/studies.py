"""Ten simulated studies of the size that ecologists run. Each takes a generator, and a multiple of its animals.

They use only what every release of bayescr has, and none of its simulators.
"""

import numpy as np
import pandas as pd
from scipy.special import expit

import bayescr as bcr


def sheet(captures, **columns):
    """A table of the animals that were caught."""
    was_seen = captures.any(axis=1)
    found = {"ch": ["".join(map(str, history)) for history in captures[was_seen]]}
    for name, values in columns.items():
        found[name] = values[was_seen]
    return pd.DataFrame(found)


def marked_animals(rng, animals, occasions, survival, capture):
    """Captures from a release on any occasion but the last. The rates are functions of the occasion, and of age."""
    release = rng.integers(occasions - 1, size=animals)
    captures = np.zeros((animals, occasions), int)
    alive = np.zeros(animals, bool)
    for t in range(occasions):
        alive &= rng.random(animals) < survival(t - 1, t - 1 - release)
        recaptured = alive & (rng.random(animals) < capture(t))
        captures[:, t] = recaptured | (release == t)
        alive |= release == t
    return captures


def seabirds(rng, times=1):
    """CJS: 5,000 birds, 30 years, two ages, random years"""
    animals = 5000 * times
    sex = rng.choice(["f", "m"], animals)
    year_in_phi, year_in_p = rng.normal(0, 0.4, 30), rng.normal(0, 0.5, 30)
    captures = marked_animals(
        rng,
        animals,
        30,
        survival=lambda t, age: expit(1.5 * (age > 0) + year_in_phi[t]),
        capture=lambda t: expit(0.3 * (sex == "m") + year_in_p[t]),
    )
    data = bcr.read(sheet(captures, sex=sex), groups="sex")
    return bcr.CJS(data, phi="~ I(age > 0) + (1 | time)", p="~ sex + (1 | time)")


def fish(rng, times=1):
    """CJS: 5,000 fish, 12 occasions, time and length"""
    length = rng.normal(0, 1, 5000 * times)
    time_in_phi, time_in_p = rng.normal(0, 0.4, 12), rng.normal(0, 0.4, 12)
    captures = marked_animals(
        rng,
        len(length),
        12,
        survival=lambda t, _: expit(1 + 0.5 * length + time_in_phi[t]),
        capture=lambda t: expit(time_in_p[t] - 0.5),
    )
    return bcr.CJS(bcr.read(sheet(captures, length=length)), phi="~ time + length", p="~ time")


def dolphins(rng, times=1):
    """CJS: 800 dolphins, 20 years, individual effects"""
    individual, year = rng.normal(0, 1, 800 * times), rng.normal(0, 0.4, 20)
    captures = marked_animals(
        rng, len(individual), 20, survival=lambda *_: 0.92, capture=lambda t: expit(individual + year[t] - 0.3)
    )
    return bcr.CJS(bcr.read(sheet(captures)), p="~ time + (1 | individual)")


def rodents(rng, times=1):
    """CJS: 6,000 animals, 300 random months"""
    season, month = np.sin(np.arange(300) * np.pi / 6), rng.normal(0, 0.4, 300)
    captures = marked_animals(
        rng,
        6000 * times,
        300,
        survival=lambda t, _: expit(1.4 + 0.4 * season[t]),
        capture=lambda t: expit(0.4 + month[t]),
    )
    return bcr.CJS(bcr.read(sheet(captures)), phi="~ season", p="~ (1 | time)", time_covariates={"season": season})


def colonies(rng, times=1):
    """multistate: 3,000 animals, 15 years, 5 sites"""
    animals, years, sites = 3000 * times, 15, 5
    moves = 0.6 * np.eye(sites) + 0.4 * rng.dirichlet(np.full(sites, 4.0), sites)
    site, year = rng.integers(sites, size=animals), rng.normal(0, 0.3, years)
    release = rng.integers(years - 1, size=animals)
    captures, alive = np.zeros((animals, years), int), np.zeros(animals, bool)
    for t in range(years):
        alive &= rng.random(animals) < 0.7 + 0.04 * site
        destination = (rng.random((animals, 1)) > moves[site].cumsum(axis=1)[:, :-1]).sum(axis=1)
        site = np.where(alive, destination, site)
        recaptured = alive & (rng.random(animals) < expit(year[t] + 0.2 * site - 0.4))
        captures[:, t] = np.where(recaptured | (release == t), site + 1, 0)
        alive |= release == t
    return bcr.Multistate(bcr.read(sheet(captures)), phi="~ state", p="~ state + time")


def salamanders(rng, times=1):
    """robust design: 1,400 animals, 20 periods of 4 nights"""
    animals, periods, nights = 1500 * times, 20, 4
    arrival = rng.integers(-3, periods, size=animals).clip(0)
    p = expit(rng.normal(-0.7, 0.3, periods))
    captures = np.zeros((animals, periods, nights), int)
    alive, away = np.zeros((2, animals), bool)
    for period in range(periods):
        away = alive & (rng.random(animals) < np.where(away, 0.5, 0.2))
        alive = (alive & (rng.random(animals) < 0.85)) | (arrival == period)
        captures[:, period] = (alive & ~away)[:, None] & (rng.random((animals, nights)) < p[period])
    intervals = np.tile([0, 0, 0, 1], periods)[:-1].tolist()
    data = bcr.read(sheet(captures.reshape(animals, -1)), intervals=intervals)
    return bcr.RobustDesign(data, p="~ session", emigration="markovian")


def butterflies(rng, times=1):
    """POPAN: 2,000 animals, 40 days, entry and capture by day"""
    animals, days = 2000 * times, 40
    emergence = rng.normal(18, 9, animals).clip(0, days - 1).astype(int)
    sex, day = rng.choice(["f", "m"], animals), rng.normal(-1, 0.4, days)
    captures, alive = np.zeros((animals, days), int), np.zeros(animals, bool)
    for t in range(days):
        alive = (alive & (rng.random(animals) < 0.82)) | (emergence == t)
        captures[:, t] = alive & (rng.random(animals) < expit(day[t] + 0.5 * (sex == "m")))
    return bcr.POPAN(bcr.read(sheet(captures, sex=sex), groups="sex"), phi="~ sex", p="~ time + sex")


def voles(rng, times=1):
    """closed: 600 animals, 6 nights, two covariates"""
    mass, edge = rng.normal(0, 1, (2, 600 * times))
    captures = np.zeros((len(mass), 6), int)
    for t in range(6):
        p = expit(-1 + 0.1 * t + 0.4 * mass - 0.3 * edge + 0.6 * captures.any(axis=1))
        captures[:, t] = rng.random(len(mass)) < p
    return bcr.Closed(bcr.read(sheet(captures, mass=mass, edge=edge)), p="~ time + b + mass + edge")


def sheep(rng, times=1):
    """CJS: 800 sheep, 12 years, a mass that changes"""
    animals, years = 800 * times, 12
    by_year = [rng.normal(20, 3, animals)]
    while len(by_year) < years:
        by_year.append(20 + 0.7 * (by_year[-1] - 20) + rng.normal(0, 2.1, animals))
    captures = marked_animals(
        rng, animals, years, survival=lambda t, _: expit(1.2 + 0.2 * (by_year[t] - 20)), capture=lambda _: 0.6
    )
    weighed = {f"mass{t + 1}": np.where(captures[:, t], mass.round(1), np.nan) for t, mass in enumerate(by_year)}
    return bcr.CJS(bcr.read(sheet(captures, **weighed), measurements={"mass": list(weighed)}), phi="~ mass")


def leopards(rng, times=1):
    """SECR: 5 years, 100 cameras, 30 nights, two sexes"""
    cameras = 2000.0 * np.indices((10, 10)).reshape(2, -1).T + rng.normal(0, 300, (100, 2))
    photographs = []
    for year in range(2019, 2024):
        for animal, centre in enumerate(rng.uniform(-10_000, 28_000, (170 * times, 2))):
            sex, sigma = ("m", 2400) if rng.random() < 0.4 else ("f", 1500)
            hazard = 0.04 * np.exp(-((cameras - centre) ** 2).sum(axis=1) / (2 * sigma**2))
            for night, camera in np.argwhere(rng.random((30, 100)) < 1 - np.exp(-hazard)):
                photographs.append((year, f"{year}-{animal}", night + 1, f"C{camera}", sex))
    captures = pd.DataFrame(photographs, columns=["session", "animal", "occasion", "detector", "sex"])
    traps = pd.DataFrame({"detector": [f"C{j}" for j in range(100)], "x": cameras[:, 0], "y": cameras[:, 1]})
    data = bcr.read_spatial(captures, traps, detector="proximity", occasions=30)
    return bcr.SECR(data, "hazard-halfnormal", 10_000, D="~ session", lambda0="~ sex", sigma="~ sex")


# Each study, and how many times faster than the first release it is meant to be.
TARGETS = {leopards: 10, butterflies: 10, rodents: 10, fish: 10, dolphins: 10}
TARGETS |= {voles: 3, seabirds: 3, sheep: 3, salamanders: 3, colonies: 3}
STUDIES = {study.__name__: study for study in TARGETS}
