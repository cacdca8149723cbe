"""The standard tallies of capture histories."""

import bayescr as bcr


def test_summaries():
    data = bcr.read({"ch": ["111", "101", "011", "110"], "freq": [1, 2, 3, -1]})
    assert (data.n.tolist(), data.u.tolist(), data.f.tolist()) == ([4, 5, 6], [4, 3, 0], [0, 6, 1])
    assert data.marray().to_numpy().tolist() == [[4, 2, 2, 0], [4, 0, 4, 0]]
    assert data.jolly_seber_counts().loc["2"].tolist() == [5, 2, 3, 4, 4, 2]
    assert bcr.datasets.load("dipper_marray").n_animals == 255
