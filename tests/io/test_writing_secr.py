"""Files written for secr, read by its rules and by our own reader."""

import warnings

import numpy as np
import pandas as pd
import pytest

import bayescr as bcr

AWKWARD = ["R#1", "R#2", "R 1", "R_1", "R-1", "R/1", "R,1", "R;1", "'R", 'R"1', "é 1"]


@pytest.fixture
def files(tmp_path):
    return tmp_path / "captures.txt", tmp_path / "traps.txt"


def survey(sessions="1", occasions=(1, 2, 2), **columns):
    captures = pd.DataFrame({"session": sessions, "animal": ["a", "a", "b"], "occasion": occasions, "detector": "A"})
    traps = pd.DataFrame({"detector": ["A", "B"], "x": [0, 50], "y": 0, **columns})
    return bcr.read_spatial(captures, traps, detector="count")


def fields(path):
    """Each line's fields, as R's read.table finds them."""
    lines = [line.partition("#")[0] for line in path.read_text(encoding="utf-8").splitlines()]
    assert not any("'" in line or '"' in line for line in lines)
    return [line.split("," if path.suffix == ".csv" else None) for line in lines if line]


def written(data, captures, traps):
    """Write and read again, and return the warnings too."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        bcr.write_secr(data, captures, traps)
    return bcr.read_spatial(captures, traps, detector=data.detector), " ".join(str(w.message) for w in caught)


@pytest.mark.parametrize("suffix", [".txt", ".csv"])
def test_awkward_names_keep_their_fields_and_stay_apart(files, suffix):
    files, size = [file.with_suffix(suffix) for file in files], len(AWKWARD)
    detectors, labels = [*AWKWARD[1:], "NA"], [name.replace("R 1", "Q 1") for name in AWKWARD]
    captures = pd.DataFrame({"session": "May #1", "animal": AWKWARD, "occasion": 1, "detector": detectors})
    traps = pd.DataFrame({"detector": detectors, "x": 50 * np.arange(size), "y": 0, "ground cover": labels})
    data = bcr.read_spatial(captures.assign(coat=labels), traps, detector="proximity")
    back, said = written(data, *files)
    lines, layout = fields(files[0]), fields(files[1])
    assert {len(line) for line in lines} == {5} and [len(set(x)) for x in zip(*lines)] == [1, size, 1, size, size]
    assert all(len(line) == 6 and "".join(line).count("/") == 1 and line[0] != "NA" for line in layout)
    assert back.fingerprint() == data.fingerprint() and "written differently" in said
    assert back.covariates["coat"].nunique() == back.surveys[0].covariates["ground_cover"].nunique() == size
    assert "R_1" in back.ids and "R-1" in back.surveys[0].detectors


def test_plain_data_are_written_unchanged_and_in_silence(files):
    data = survey(cover=["north", "open"], aspect=["east", "west"], usage=["11", "01"])
    back, said = written(data, *files)
    assert not said and fields(files[1])[1] == ["B", "50", "0", "01", "/", "open", "west"]
    assert back.surveys[0].covariates.equals(data.surveys[0].covariates)
    assert "detector = 'count', trapcovnames = c('cover', 'aspect')" in files[0].read_text()


def test_a_factor_of_numbers_remains_a_factor(files):
    back, _ = written(survey(site=pd.Categorical(["01", "1"])), *files)
    assert back.surveys[0].covariates["site"].tolist() == ["site_01", "site_1"]


@pytest.mark.parametrize("effort", [[[10], [11]], [[10, 11], [11, 10]], [[0.5, 1], [1.125, 250]], [[2], [1]]])
def test_effort_is_kept_and_secr_is_told_that_it_is_not_binary(files, effort):
    data = survey(occasions=[1, 1, 1], **{f"effort{t + 1}": column for t, column in enumerate(np.transpose(effort))})
    back, said = written(data, *files)
    assert data.surveys[0].effort.tolist() == back.surveys[0].effort.tolist() == effort
    assert "binary.usage = FALSE" in said and "binary.usage = FALSE" in files[1].read_text()


def two_sessions(names, efforts):
    captures = pd.DataFrame({"session": pd.Categorical(names, names), "animal": "a", "occasion": 1, "detector": "A"})
    traps = [pd.DataFrame({"detector": ["A", "B"], "x": [0, 50], "y": 0, "1": u, "2": 1}) for u in efforts]
    return bcr.read_spatial(captures, traps, detector="count")


def test_one_session_with_effort_spells_out_the_usage_of_all(files, tmp_path):
    paths = [tmp_path / "first.txt", tmp_path / "second.txt"]
    written(two_sessions(["1", "2"], [1, 3]), files[0], paths)
    assert [float(x) for x in fields(paths[0])[0][3:]] == [1, 1]


@pytest.mark.parametrize("names", [["spring", "autumn"], ["s2", "s10"], ["a", "B"], ["10", "2"]])
def test_sessions_sort_into_the_order_of_their_trap_files(files, tmp_path, names):
    back, _ = written(two_sessions(names, [2, 3]), files[0], [tmp_path / "first.txt", tmp_path / "second.txt"])
    assert [line[0] for line in fields(files[0])] == [f"1_{names[0]}", f"2_{names[1]}"]
    assert [survey.effort[0, 0] for survey in back.surveys] == [2, 3]


def test_resampled_animals_stay_apart_and_emptied_sessions_remain(files):
    back, _ = written(survey(sessions=["1", "1", "2"]).take(np.array([0, 0])), *files)
    assert back.n_animals == 2 and len(back.surveys) == 2


def test_one_file_cannot_hold_both_captures_and_traps(files):
    with pytest.raises(bcr.DataError, match="two files"):
        bcr.write_secr(survey(), files[0], files[0])
