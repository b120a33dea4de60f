"""Worker processes, as Linux forks them and as Windows and macOS spawn them."""

import importlib
import multiprocessing
import os
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from threadpoolctl import threadpool_info

from diseasemap.fitting import pools
from diseasemap.fitting.parallel import Workers, run_tasks
from tests.fitting.test_fit import quick

ROOT = Path(__file__).parents[2]
START = """
import multiprocessing, os, sys, time
from diseasemap.fitting.parallel import Workers, run_tasks
multiprocessing.set_start_method(sys.argv[1])
"""


@pytest.fixture(scope="module")
def spawn():
    before = multiprocessing.get_start_method(allow_none=True)
    multiprocessing.set_start_method("spawn", force=True)
    yield
    multiprocessing.set_start_method(before, force=True)
    while pools._spare:
        pools._spare.pop().stop()


def process_id(shared, task):
    return os.getpid()


def on_two(function, shared=None):
    return list(run_tasks(function, range(4), shared=shared, cores=2))


@pytest.mark.skipif(sys.platform != "linux", reason="spawned workers are kept for the next job")
def test_dismissed_workers_end_and_later_tasks_get_new_ones():
    with Workers(None, cores=2) as workers:
        first = set(workers.map(process_id, range(4)))
        workers.dismiss()
        assert not any(map(psutil.pid_exists, first))
        later = set(workers.map(process_id, range(4)))
    assert not any(map(psutil.pid_exists, later))


@pytest.mark.slow
def test_a_class_from_a_script_with_no_main_guard_reaches_spawned_workers(tmp_path):
    (script := tmp_path / "script.py").write_text(
        START
        + """
for factor in (2, 3):  # as when a notebook's cell is edited and run again
    class Term:
        def scale(self, x):
            return factor * x

    results = list(run_tasks(lambda t, x: (t.scale(x), t), [1, 2], shared=Term(), cores=2))
    print([x for x, _ in results], type(results[0][1]) is Term)
"""
    )
    done = subprocess.run(
        [sys.executable, script, "spawn"],
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        capture_output=True,
        text=True,
    )
    assert (done.stdout, done.stderr) == ("[2, 4] True\n[3, 6] True\n", "")


@pytest.mark.parametrize("method", ["spawn", "fork"] if sys.platform == "linux" else ["spawn"])
def test_busy_workers_end_when_their_parent_is_killed(method, tmp_path):
    code = """
def work(shared, task):
    os.write(1, f"{os.getpid()}\\n".encode())
    time.sleep(600)
os.getppid = lambda: 1234  # on Windows it does not change when the parent ends
list(run_tasks(work, [1, 2], cores=2))
"""
    command, env = [sys.executable, "-c", START + code, method], {"TMPDIR": str(tmp_path)}
    with subprocess.Popen(
        command, cwd=ROOT, env=os.environ | env, stdout=subprocess.PIPE
    ) as parent:
        children = [psutil.Process(int(parent.stdout.readline())) for _ in range(2)]
        parent.kill()
    for child in psutil.wait_procs(children, timeout=10)[1]:
        status = child.status()
        child.kill()
        assert status == psutil.STATUS_ZOMBIE  # it has ended, but nothing has collected it


def children():
    return {child.pid for child in psutil.Process().children()}


def test_spawned_workers_serve_one_fit_after_another_with_the_same_draws(spawn):
    options = {"draws": 50, "method": "laplace"}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fork", None, raising=False)
        quick(cores=2, seed=2, **options)
        started = children()
        second = quick(cores=2, **options)
    assert set(on_two(lambda *_: os.getpid())) <= started == children()
    assert second.idata.posterior.equals(quick(**options).idata.posterior)


def test_spawned_workers_have_one_thread_in_every_blas(spawn):
    def threads(*_):
        counts = {library["num_threads"] for library in threadpool_info()}
        return counts, os.environ["VECLIB_MAXIMUM_THREADS"], os.environ["OPENBLAS_NUM_THREADS"]

    assert on_two(threads) == [({1}, "1", "1")] * 4


@pytest.mark.slow
def test_an_interrupted_job_or_a_dead_worker_does_not_harm_the_next_job(spawn):
    def work(shared, task):
        time.sleep(600 * task)
        return os.getpid()

    job = run_tasks(work, [0, 1], cores=2)
    interrupted = next(job)
    job.close()
    assert not psutil.pid_exists(interrupted)
    worker = psutil.Process(on_two(lambda *_: os.getpid())[0])
    worker.kill()
    while worker.is_running():
        time.sleep(0.05)
    assert on_two(lambda shared, task: shared + task, 10) == [10, 11, 12, 13]


@pytest.mark.slow
def test_workers_are_not_kept_once_the_users_module_is_edited(spawn, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    for answer in (1, 22):
        (tmp_path / "my_terms.py").write_text(f"def answer(*_): return {answer}")
        module = importlib.reload(importlib.import_module("my_terms"))
        assert on_two(module.answer) == [answer] * 4
