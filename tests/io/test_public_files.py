"""Files from MARK, E-SURGE, secr and SPACECAP, as their authors published them."""

import numpy as np
import pytest
from saved_sheets import same

import bayescr as bcr

pytestmark = pytest.mark.filterwarnings("ignore:.*Dropped")


@pytest.mark.parametrize(
    ("name", "options", "animals", "occasions"),
    [
        ("dipper.inp", {"groups": 2}, 294, 7),
        ("edwardsandeberhardt.inp", {}, 76, 18),
        ("deer-mouse-nogroup.inp", {}, 38, 6),
        ("chase.inp", {"groups": 2}, 387, 8),
        ("indcov1.inp", {"covariates": ["a", "b"]}, 3499, 8),
        ("robust.inp", {}, 991, 15),
        ("multi_group.inp", {"groups": 4}, 5600, 5),
        ("brownadt.inp", {}, 6835, 9),
        ("geese.inp", {}, 21435, 6),
        ("geese.txt", {}, 21435, 6),
        ("mssurv.inp", {}, 12022, 4),
        ("MSJS.inp", {}, 7239, 10),
        ("brownie.inp", {}, None, 18),
        ("ld1.inp", {"groups": 2}, None, 16),
        ("bmbcoc_fullhet7.inp", {}, None, 7),
        ("roos_rd_003.inp", {}, None, 18),
        ("bmbcoc_huggins5.inp", {"covariates": ["x"]}, None, 5),
        ("emr_popan.inp", {}, None, 7),
    ],
)
def test_public_files(public, name, options, animals, occasions):
    data = bcr.read(public / name, **options)
    assert data.n_occasions == occasions and animals in (None, data.n_animals)


def test_public_files_in_two_formats_are_equal(public):
    same(bcr.read(public / "geese.inp"), bcr.read(public / "geese.txt"))
    book = bcr.read_spatial(public / "stoat.xlsx", public / "stoat.xlsx", detector="proximity")
    assert book.fingerprint() == bcr.datasets.load("stoat").fingerprint() and len(book.detections) == 30
    sessions = bcr.read_spatial(public / "msCHcapt2.txt", public / "msCHtrap.txt", detector="multi")
    assert np.bincount(sessions.session, sessions.counts).tolist() == [39, 29, 31, 0]
    tigers = bcr.read_spatial(
        public / "tigerCH.csv", public / "tigerTraps.csv", detector="proximity", habitat=public / "tigerHabitat.csv"
    )
    assert (tigers.n_animals, tigers.surveys[0].effort.shape) == (44, (120, 48))
    assert tigers.surveys[0].habitat.cell_area == pytest.approx(32.2, abs=0.05)


def test_live_dead_pairs_equal_the_recovery_matrix(public):
    pairs = bcr.read(public / "brownie.inp")
    adults = bcr.Recovery(pairs.take(pairs.covariates["ReleaseAge"] == "Adult")).fit("mle")
    assert adults.loglik == pytest.approx(bcr.Recovery(bcr.read(public / "brownadt.inp")).fit("mle").loglik)
    by_age = bcr.Recovery(pairs, "~ young", "~ young", young={"ReleaseAge": "Young"}).fit("mle").summary()["mle"]
    assert by_age["phi[young=1]"] < by_age["phi[young=0]"]
