"""The cache of compiled code, and calls by address."""

import os
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

from diseasemap.fitting.engine.compiled import address_of
from diseasemap.fitting.engine.density import Prepared

HEAD = "from diseasemap.fitting.engine.compiled import kernel\n"


@pytest.mark.slow
def test_a_cached_kernel_follows_a_change_in_another_file(tmp_path):
    (tmp_path / "outer.py").write_text(HEAD + "from inner import f\n@kernel\ndef g(): return f()")
    for value in ["1", "22"]:
        (tmp_path / "inner.py").write_text(HEAD + f"@kernel\ndef f(): return {value}")
        command = [sys.executable, "-c", "import outer; print(outer.g())"]
        assert subprocess.check_output(command, cwd=tmp_path, text=True).strip() == value


@pytest.mark.slow
def test_a_cached_kernel_outlives_the_class_of_its_argument(tmp_path):
    (tmp_path / "first.py").write_text(HEAD + "@kernel\ndef f(pair): return pair[0]")
    for name in ["Old", "Newer"]:
        pair = f"import typing\nclass {name}(typing.NamedTuple): a: int; b: float"
        (tmp_path / "pairs.py").write_text(pair)
        command = [
            sys.executable,
            "-c",
            f"import first, pairs; print(first.f(pairs.{name}(7, 1)))",
        ]
        assert subprocess.check_output(command, cwd=tmp_path, text=True).strip() == "7"


def test_an_error_in_a_compiled_likelihood_reaches_the_caller():
    @numba.njit
    def refuses(eta, values, shapes):
        if eta[0, 0] < 0:
            raise ValueError("negative")
        return eta, eta

    density = Prepared(address_of(refuses), np.empty(0), np.empty(0, int))
    assert density(np.ones((1, 2)))[0].tolist() == [[1, 1]]
    with pytest.raises(ValueError, match="negative"):
        density(-np.ones((1, 2)))


@pytest.mark.slow
def test_the_first_fit_on_a_machine_has_the_draws_of_later_ones(tmp_path):
    script = (
        "from tests.fitting.test_fit import quick;"
        "print(quick(draws=50, cores=1).idata.posterior['intercept'].values.tolist())"
    )
    where = {"cwd": Path(__file__).parents[3], "env": os.environ | {"NUMBA_CACHE_DIR": tmp_path}}
    fresh, cached = (subprocess.check_output([sys.executable, "-c", script], **where) for _ in "12")
    assert fresh == cached
