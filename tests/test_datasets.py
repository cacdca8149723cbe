"""The example data sets."""

import pytest

import bayescr as bcr


def test_datasets_say_what_to_do_when_offline(monkeypatch, tmp_path):
    import pooch

    def offline(*_):
        raise ConnectionError

    monkeypatch.delenv("BAYESCR_DATA")
    monkeypatch.setattr(pooch, "retrieve", offline)
    with pytest.raises(bcr.DataError, match="offline.*BAYESCR_DATA"):
        bcr.datasets.load("dipper")
    assert bcr.datasets.load("prinia").n_animals == 151
