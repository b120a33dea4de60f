"""Tables that are made in blocks equal plain sums over all the draws, which a report shares."""

import numpy as np
import pytest
from scipy import stats

import diseasemap as dm
from diseasemap.fitting import deferred
from diseasemap.prediction import row_draws

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(scope="module")
def fit():
    counts = dm.datasets.simulate_space_time(12, 4).data
    model = dm.areal(counts, trend="rw1", interaction="I", likelihood="negative_binomial")
    return dm.fit(model, method="laplace", draws=100, seed=1, cores=1, progress=False)


def test_tables_in_blocks_equal_sums_over_all_the_draws(fit, monkeypatch):
    monkeypatch.setattr(deferred, "_BLOCK", 700)
    tables, posterior, data = dm.tables(fit), fit.idata["posterior"], fit.model.data
    risk, people = posterior["risk"].values[0].reshape(100, -1), data.exposure.ravel()
    np.testing.assert_allclose(tables["areas"]["upper"], np.quantile(risk, 0.975, axis=0))
    above = risk > np.quantile(risk.mean(axis=0), 0.75)
    np.testing.assert_allclose(tables["areas"]["exceedance"], above.mean(axis=0))
    overall = risk @ people / people.sum()
    assert tables["overall_risk"].loc["all", "sd"] == pytest.approx(overall.std(ddof=1))
    ratios = np.exp(posterior["interaction"].values[0, :, :, 2])
    own = tables["effects"].loc[f"interaction[{data.times[2]}]"]
    np.testing.assert_allclose(own["median"], np.median(ratios, axis=0))

    def deviance(rate, size):
        chance = size / (size + rate * people)
        return -2 * stats.nbinom.logpmf(data.cases.ravel(), size, chance).sum(axis=-1)

    sizes = posterior["size"].values[0]
    mean = deviance(risk, sizes[:, None]).mean()
    effective = mean - deviance(np.exp(np.log(risk).mean(axis=0)), np.median(sizes))
    np.testing.assert_allclose(tables["dic"].iloc[0], [mean, effective, mean + effective], 1e-6)


def test_a_report_reads_the_risks_once_and_keeps_nothing(fit, tmp_path, monkeypatch):
    reads, read = [], row_draws.posterior_of
    monkeypatch.setattr(row_draws, "posterior_of", lambda *given: reads.append(1) or read(*given))
    dm.report(fit, tmp_path / "report.html", progress=False)
    assert len(reads) == 1
    dm.predict(fit)
    assert len(reads) == 2
