"""Files that cannot be written or read."""

import gzip
import io
import os
import pickle

import pandas as pd
import pytest
import statsmodels.api as sm
from example_fits import fitted, model_of

import sm_recurrent as smr

load = smr.GapTimeResults.load


def test_paths_and_open_files(tmp_path):
    res, path = fitted("one-stage"), tmp_path / "fit.pickle"
    res.save(str(path))
    assert load(path).llf == sm.load(str(path)).llf == res.llf
    with gzip.open(path, "wb") as file:
        res.save(file)
        fitted("pooled").save(file)
    with gzip.open(path) as file:
        assert [load(file).llf, load(file).llf] == [res.llf, fitted("pooled").llf]
    with pytest.raises(TypeError, match="binary mode"):
        load(io.StringIO())
    with pytest.raises(TypeError, match='binary mode, "wb"'):
        res.save(io.StringIO())
    with pytest.raises(FileNotFoundError):
        load(tmp_path / "absent")


def test_a_newer_format_asks_for_an_upgrade():
    restore, (state,) = fitted("one-stage").__reduce__()

    class Newer:
        def __reduce__(self):
            return restore, ({"format": state["format"] + 1},)

    content = pickle.dumps(Newer())
    for read in pickle.load, load:
        with pytest.raises(ValueError, match=r"^This was saved in format \d+ .* Upgrade"):
            read(io.BytesIO(content))


def test_a_file_that_is_cut_anywhere_is_refused():
    content = pickle.dumps(fitted("one-stage"), 4)
    for end in [*range(60), *range(60, len(content), 997), len(content) - 1]:
        with pytest.raises(ValueError, match="truncated, damaged"):
            load(io.BytesIO(content[:end]))


@pytest.mark.parametrize(
    "content",
    [
        b"id,gap,event\n1,0.5,1\n",
        b"Surv(gap, event)\n",
        b"Fitted values\n",
        b'{"format": 1}',
        b"\x80\x09",
        gzip.compress(b"text"),
        pickle.dumps({"format": 1}),
        pickle.dumps(pd.DataFrame({"gap": [1.0]})),
    ],
    ids=lambda content: repr(content[:4]),
)
def test_a_foreign_file_is_refused_by_name(tmp_path, content):
    (tmp_path / "other").write_bytes(content)
    with pytest.raises(ValueError, match=r"other .*not a saved fit"):
        load(tmp_path / "other")


def test_a_pickled_model_is_no_fit():
    with pytest.raises(ValueError, match="holds a DVineModel, not a saved fit"):
        load(io.BytesIO(pickle.dumps(fitted("one-stage").model)))


@pytest.mark.parametrize("step", ["fsync", "replace"])
def test_a_failed_save_changes_neither_the_file_nor_the_fit(tmp_path, monkeypatch, step):
    def fail(*arguments):
        raise OSError("No space left on device")

    res, path = fitted("one-stage"), tmp_path / "fit"
    path.write_bytes(b"old")
    monkeypatch.setattr(os, step, fail)
    with pytest.raises(OSError, match="No space"):
        res.save(path, remove_data=True)
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == b"old"
    assert len(res.resid) == 826


def test_ids_that_cannot_be_pickled_leave_the_file_whole(tmp_path, trial):
    class Patient:
        pass

    ids = trial["id"].map({number: Patient() for number in trial["id"]})
    (tmp_path / "fit").write_bytes(b"old")
    with pytest.raises((AttributeError, pickle.PicklingError), match="Patient"):
        model_of("1", trial.assign(id=ids), max_gaps=1).fit().save(tmp_path / "fit")
    assert (tmp_path / "fit").read_bytes() == b"old"


def test_saving_keeps_links_and_permissions(tmp_path):
    res, path, link = fitted("one-stage"), tmp_path / "fit", tmp_path / "link"
    path.touch(0o600)
    link.symlink_to(path)
    res.save(link)
    assert link.is_symlink() and load(path).llf == res.llf
    assert path.stat().st_mode & 0o777 == 0o600


def test_a_read_only_file_is_not_replaced(tmp_path, monkeypatch):
    res, path = fitted("one-stage"), tmp_path / "fit"
    path.write_bytes(b"old")
    path.chmod(0o444)
    if os.access(path, os.W_OK):  # an administrator may write anything
        monkeypatch.setattr(os, "access", lambda path, mode: mode != os.W_OK)
    with pytest.raises(PermissionError, match="read-only"):
        res.save(path)
    assert path.read_bytes() == b"old"


def test_a_target_that_is_no_file_is_named(tmp_path):
    with pytest.raises(FileNotFoundError, match="its folder does not exist"):
        fitted("one-stage").save(tmp_path / "absent" / "fit")
    with pytest.raises(OSError, match=tmp_path.name):
        fitted("one-stage").save(tmp_path)
