"""Every writer expands ~, and on a locked file or a full disk says so and keeps the old file."""

import errno
import os
import stat
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rioxarray  # noqa: F401  (registers .rio)
import xarray as xr
from matplotlib.figure import Figure

import diseasemap as dm
from tests import small
from tests.disks import full_after, locked
from tests.fitting.storage.test_storage import made_up_fit

TABLE = pd.DataFrame({"x": np.arange(50) / 7})
AXIS = np.arange(40.0)
RASTER = xr.DataArray(np.sin(np.outer(AXIS, AXIS)), {"y": AXIS, "x": AXIS}).rio.write_crs(4326)
NAMES = ["fit.nc", "report.html", "t.csv", "t.xlsx", "t.md", "map.tif", "map.nc", "graph.gal"]


@pytest.fixture(scope="module")
def fit():
    return made_up_fit(dm.areal(small.counts(), spatial=None))


@pytest.fixture(params=NAMES)
def name(request):
    return request.param


@pytest.fixture
def write(name, fit, monkeypatch):
    monkeypatch.setattr("diseasemap.reporting.plot.catalogue.Entry.draw", lambda _: Figure((1, 1)))
    return {
        "fit": fit.save,
        "report": lambda path: dm.report(fit, path),
        "t": lambda path: dm.write_table(TABLE, path),
        "map": lambda path: dm.write_raster(RASTER, path),
        "graph": small.graph().write,
    }[Path(name).stem]


def test_the_home_folder_is_expanded(write, name, tmp_path, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    monkeypatch.chdir(tmp_path)
    write(f"~/{name}")
    assert [file.name for file in tmp_path.iterdir()] == [name]


@pytest.mark.parametrize("share", [0.1, 0.95])
def test_a_full_disk(write, name, share, tmp_path):
    write(path := tmp_path / name)
    room = int(share * path.stat().st_size)
    path.write_text("old")
    with pytest.raises(dm.DataError, match=f"{name}.*disk is full"), full_after(room):
        write(path)
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {name: "old"}


def test_a_file_that_is_open_elsewhere(write, name, tmp_path):
    (path := tmp_path / name).write_text("old")
    with pytest.raises(OSError, match=f"{name}.*open in another program"), locked(path):
        write(path)
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {name: "old"}


def test_a_folder_in_the_way(write, name, tmp_path):
    (tmp_path / name).mkdir()
    with pytest.raises(dm.DataError, match="is a folder"):
        write(tmp_path / name)


def test_a_disk_that_reports_its_fault_only_when_flushed(tmp_path, monkeypatch):
    def refuse(descriptor):
        raise OSError(errno.EIO, "Input/output error")

    monkeypatch.setattr(os, "fsync", refuse)
    with pytest.raises(dm.DataError, match="Input/output error"):
        dm.write_table(TABLE, tmp_path / "t.csv")
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(os.name == "nt", reason="Windows has other links and permissions")
def test_a_link_stays_a_link_and_a_private_file_private(tmp_path):
    target, link = tmp_path / "target.csv", tmp_path / "link.csv"
    target.touch(0o600)
    link.symlink_to(target)
    dm.write_table(TABLE, link)
    assert link.is_symlink() and len(dm.read_table(target)) == len(TABLE)
    assert stat.S_IMODE(target.stat().st_mode) == 0o600
