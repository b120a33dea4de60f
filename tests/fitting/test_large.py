"""Long time axes, large draws and the refusal of what cannot fit, on small simulated stand-ins."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import linalg, sparse

import diseasemap as dm
from diseasemap.data_schemas import memory
from diseasemap.fitting import deferred, draws, laplace, routes
from diseasemap.fitting.engine import system
from diseasemap.fitting.engine.approximation.propagation import first_guess
from diseasemap.fitting.engine.linalg import orders, symbolic
from diseasemap.fitting.engine.system import System
from diseasemap.fitting.engine.whitening import Whitening
from diseasemap.models.gmrf.forms import sampled_form
from diseasemap.models.gmrf.markov import Markov
from diseasemap.models.gmrf.process import Process
from diseasemap.models.gmrf.temporal import random_walk
from tests import small
from tests.fitting.engine.records import variables_at

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
t = dm.terms


def series(length):
    """With an island, two components, two missing times and missing cells."""
    rng = np.random.default_rng(0)
    table = pd.MultiIndex.from_product([small.AREAS, range(length)], names=["area", "step"])
    table = table.to_frame(index=False).assign(e=9, y=lambda d: rng.poisson(9, len(d)))
    table = table[~table.step.isin([4, 5])].sample(frac=0.9, random_state=0)
    columns = {"area": "area", "cases": "y", "expected": "e", "time": "step"}
    return dm.AreaCounts(table, small.graph(), **columns, absent="missing")


LONG = {
    "I": lambda c: dm.areal(
        c, trend="rw1", interaction="I", priors={"intercept": dm.priors.Flat()}
    ),
    "II": lambda c: dm.areal(c, trend="rw2", interaction="II", likelihood="poisson"),
    "IV": lambda c: dm.areal(c, trend="rw1", interaction="IV", likelihood="poisson"),
    "IV, islands zero": lambda c: dm.areal(
        c, trend="rw2", interaction="IV", islands="zero", likelihood="poisson"
    ),
    "Leroux": lambda c: dm.compose(
        c, t.Season(12), t.Interaction(t.Leroux(), t.RandomWalk()), family="poisson"
    ),
}


@pytest.mark.parametrize("name", LONG)
def test_walks_by_their_levels_equal_walks_in_a_dense_basis(name, monkeypatch):
    def answers():
        made, rng = System(LONG[name](series(17))), np.random.default_rng(0)
        whitening, marginals = Whitening(made, first_guess(made)), []
        for _ in range(3):
            given = whitening.given(made.hyper.centre() + rng.normal(0, 1, made.hyper.size))
            marginals.append(given.log_marginal)
        means = variables_at(given, np.zeros(made.size))
        return made.size, np.diff(marginals), given.root.variances(), means

    size, marginals, variances, means = answers()

    def dense(cls, basis, precision, sums, free):
        return cls(Markov.independent(basis.shape[1]), basis, free)

    monkeypatch.setattr(Process, "in_basis", classmethod(dense))
    dense_size, dense_marginals, dense_variances, dense_means = answers()
    assert size > dense_size
    assert np.allclose(marginals, dense_marginals, atol=1e-3)
    assert np.allclose(variances, dense_variances, rtol=1e-3)
    for variable, values in means.items():
        assert np.allclose(values, dense_means[variable], atol=1e-3), variable


@pytest.mark.parametrize(("cyclic", "sum_to_zero"), [(True, None), (False, True)])
def test_the_levels_of_any_singular_precision_have_its_covariance(cyclic, sum_to_zero):
    eye = np.eye(30)
    bends = (eye - 2 * np.roll(eye, 1, 1) + np.roll(eye, 2, 1))[: 30 if cyclic else 28]
    process = Process.of_precision(bends.T @ bends, sum_to_zero)
    form = sampled_form(process.prior, 30)
    free = linalg.null_space(form.constraints.toarray())
    covariance = free @ np.linalg.solve(free.T @ form.prior.matrices[0] @ free, free.T)
    assert np.allclose(
        process.sparse_design @ covariance @ process.sparse_design, linalg.pinvh(bends.T @ bends)
    )
    assert np.allclose(process.basis @ form.to_variable @ free, process.sparse_design @ free)


def test_a_long_series_costs_in_proportion_to_its_length():
    short, long = (System(LONG["I"](series(length))).sparsity for length in (100, 1000))
    assert long.shape.panel_start[-1] < 15 * short.shape.panel_start[-1]
    assert len(long.design.positions) < 15 * len(short.design.positions)


def quick(model, **options):
    return dm.fit(model, **{"seed": 1, "cores": 1, "progress": False} | options)


def test_quantities_derived_on_request_equal_stored_ones(monkeypatch, tmp_path):
    model = dm.areal(series(17), spatial="iid", trend="rw1", interaction=None, likelihood="poisson")
    stored = quick(model, draws=30, chains=2)
    monkeypatch.setattr(draws, "LARGE", 1000)
    monkeypatch.setattr(deferred, "_BLOCK", 1000)
    monkeypatch.setattr(system, "_MOST_KEPT_ROWS", 0)
    fit = quick(model, draws=30, chains=2)

    asked, evaluate = [], type(model.draws(stored.idata.posterior)).evaluate

    def watched(self, tensors):
        asked.append(len(self))
        return evaluate(self, tensors)

    monkeypatch.setattr("diseasemap.models.draws.Draws.evaluate", watched)
    # Older versions of xarray cannot reverse any lazy array to its start.
    for part in {"draw": [7, 3], "time": slice(None, 0, -2)}, {"chain": 1, "draw": 4, "area": 2}:
        ours, theirs = (each.idata.posterior["linear_predictor"] for each in (fit, stored))
        part = {k: v for k, v in part.items() if k in ours.dims} | {"row": part.get("time", 2)}
        xr.testing.assert_allclose(ours.isel(part), theirs.isel(part))
    assert 0 < max(asked) <= 2

    fit.save(tmp_path / "fit.nc")
    for copy in pickle.loads(pickle.dumps(fit)), dm.load(tmp_path / "fit.nc"), fit:
        for group in "posterior", "log_likelihood":
            for name, values in stored.idata[group].data_vars.items():
                assert np.allclose(copy.idata[group][name], values), name


def test_laplace_takes_fewer_draws_when_they_are_large(monkeypatch):
    made = System(LONG["I"](series(17)))
    assert laplace.default_draws(made) == 2000
    monkeypatch.setattr(laplace, "MEMORY_BYTES", 8 * made.record_size * 730)
    assert laplace.default_draws(made) == 700


@pytest.mark.parametrize(
    ("spare", "options", "remedy"),
    [
        (1e3, {}, "merge areas or times"),
        (5e5, {"cores": 8}, "fewer with cores="),
        (1e9, {"draws": 10**6}, "fewer with draws="),
        (1e9, {"draws": 10**7, "method": "laplace"}, "fewer with draws="),
    ],
)
def test_a_fit_too_large_for_memory_is_refused_before_the_search(
    spare, options, remedy, monkeypatch
):
    model = LONG["I"](series(17))
    monkeypatch.setattr(memory, "spare_bytes", lambda: spare)
    monkeypatch.setattr(routes, "explore", None)
    with pytest.raises(dm.DataError, match=f"not enough memory.*{remedy}"):
        quick(model, **options)


def test_a_walk_too_long_for_memory_is_refused_before_its_basis_is_made(monkeypatch):
    monkeypatch.setattr(memory, "spare_bytes", lambda: 1e9)
    with pytest.raises(dm.DataError, match=r"walk over 10,000 steps.*AR1"):
        random_walk(10_000)


def test_a_first_order_walk_has_the_basis_that_saved_fits_were_made_with():
    _, values, directions = np.linalg.svd(np.diff(np.eye(40), axis=0), full_matrices=False)
    expected = (directions * np.sign(directions[:, :1])).T / values
    np.testing.assert_allclose(random_walk(40).basis, expected, atol=1e-10)


def test_a_large_graph_puts_its_hubs_last_without_ordering_them(monkeypatch):
    size, hubs, ordered, order = 3000, [5, 1500], [], orders.spilu
    monkeypatch.setattr(orders, "spilu", lambda a, *b, **c: ordered.append(a) or order(a, *b, **c))
    pattern = sparse.eye_array(size, k=1, format="lil")
    pattern[hubs, ::10] = 1
    for slow in size, size - 1:
        monkeypatch.setattr(orders, "SLOW_TO_ORDER", slow)
        result = orders.minimum_degree((pattern + pattern.T).tocsr())
        assert sorted(result) == list(range(size))
    assert [each.shape[0] for each in ordered] == [size, size - 2]
    assert set(result[-2:]) == set(hubs)


def test_a_graph_with_long_links_is_no_mesh_and_so_keeps_its_minimum_degree():
    ring = sparse.diags_array([1.0, 1.0, 1.0], offsets=[-1, 0, 1], shape=(20_000, 20_000))
    far = sparse.random_array(ring.shape, density=2e-4, rng=0)
    assert orders.is_mesh(ring.tocsr())
    assert not orders.is_mesh((ring + far + far.T).tocsr())


def test_a_mesh_far_too_large_is_refused_without_the_slow_ordering(monkeypatch):
    line = sparse.diags_array([1.0, 1.0, 1.0], offsets=[-1, 0, 1], shape=(16, 16))
    cube = sparse.kronsum(sparse.kronsum(line, line), line).tocsr()
    entries = symbolic.analyse(16**3, *cube.nonzero())[1].panel_start[-1]
    monkeypatch.setattr(symbolic, "SLOW_TO_ORDER", 1000)
    monkeypatch.setattr(symbolic, "spare_bytes", lambda: 4 * entries)
    monkeypatch.setattr(symbolic, "minimum_degree", None)
    monkeypatch.setattr(memory, "spare_bytes", lambda: 4 * entries)
    with pytest.raises(dm.DataError, match="not enough memory"):
        symbolic.analyse(16**3, *cube.nonzero())
