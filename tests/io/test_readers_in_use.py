"""The readers take NumPy integers wherever they take Python's."""

import numpy as np

import bayescr as bcr


def test_numpy_integers_serve_in_readers(tmp_path):
    (tmp_path / "a.inp").write_text("101 1 0;\n110 0 2;\n")
    assert (
        len(bcr.read(tmp_path / "a.inp", groups=np.int64(2), occasions=np.int64(3)).covariates["group"].unique()) == 2
    )
    assert bcr.read({"ch": [11, 101]}, occasions=np.int64(3)).strings() == ["011", "101"]
    assert bcr.read({"tag": ["a", "a"], "occasion": [1, 2]}, occasions=np.int32(4)).strings() == ["1100"]
    captures = {"session": [1, 2], "animal": "a", "occasion": 1, "detector": "A"}
    traps = {"detector": ["A", "B"], "x": [0, 50], "y": 0}
    data = bcr.read_spatial(captures, traps, detector="multi", occasions=np.array([2, 3]))
    assert [survey.effort.shape[1] for survey in data.surveys] == [2, 3]
