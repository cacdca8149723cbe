"""NumPy integers serve as options of a fit, and the fit can be saved."""

import common
import numpy as np
from common import SHORTER

import bayescr as bcr

fit = common.fit  # a fixture
voles = common.voles  # a fixture


def test_numpy_integers_give_the_same_fit_and_can_be_saved(voles, fit, tmp_path):
    short = {name: np.uint8(value) for name, value in SHORTER.items()}
    bcr.Closed(voles).fit(M=np.int16(fit.M), **short).save(tmp_path / "fit.nc")
    assert bcr.load(tmp_path / "fit.nc").summary().equals(fit.summary())
    assert fit.bootstrap(np.int8(4), seed=np.int64(1), jobs=np.int64(1)).equals(fit.bootstrap(4, seed=1, jobs=1))
