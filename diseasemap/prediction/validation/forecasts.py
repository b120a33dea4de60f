"""One origin of a backtest: refit to the past alone, forecast, and score the counts that came."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...data_schemas import AreaCounts
from ...fitting.diagnostics.failures import Failure, failure_of
from ...fitting.engine.approximation.exploration import Start
from ...models.building.levels import spread_deviates
from ..hubs import forecast_index, long_quantiles
from ..predictor import Predictor
from .refits import as_a_refit, refit
from .scoring import Scoring


@dataclass(frozen=True, eq=False)
class Forecasting:
    """What all the origins share. A year has ``period`` steps."""

    scoring: Scoring
    ahead: int
    period: int


@dataclass(frozen=True, eq=False)
class Forecast:
    """``guessed`` names the covariates that were not yet known at the origin."""

    scores: pd.DataFrame
    quantiles: pd.DataFrame
    failure: Failure | None
    guessed: set[str]


def forecast_from(
    shared: Forecasting, task: tuple[tuple[int, int], Start | None]
) -> tuple[Forecast, Start | None]:
    """The origin is the position of the last time that is known."""
    ((origin, seed), start), scoring, guessed = task, shared.scoring, set[str]()
    data = scoring.model.data
    assert isinstance(data, AreaCounts)
    with as_a_refit(f"With the data up to {data.coords['time'][origin]}"):
        model = scoring.model.with_data(past := data.until(origin))
        rows = past.later(None, shared.ahead, guessed)
        model.total.locate(rows)  # any fault is found before the fit
        fitted, start = refit(start, model, seed, scoring.fit_options)
        predictor = Predictor(fitted, rows, rng=np.random.default_rng(seed))
        assert rows.exposure is not None
        rates, counts = predictor.cases(exposure := rows.exposure())

    def exact_at(time: np.ndarray) -> np.ndarray:
        """A suppressed count has no error."""
        row = data.number({**rows.indices, "time": time}, list(data.coords))
        return np.append(data.recorded.exact, np.nan)[row]

    index, time = forecast_index(past, rows), rows.indices["time"]
    table = pd.DataFrame(index=index).reset_index("time")
    table["cases"] = cases = exact_at(time)
    # The latest count at that time of year which was known at the origin.
    table["last_year"] = exact_at(time - shared.period * -((origin - time) // shared.period))
    table["mean"] = rates.mean(axis=1) * exposure
    eta = predictor.etas(slice(None), spread_deviates(predictor.count, np.random.default_rng(seed)))
    logp, known = np.full(eta.shape, np.nan), np.isfinite(cases + exposure)
    logp[known] = model.likelihood.log_probability(
        cases[known, None], eta[known], exposure[known, None], predictor.parameters
    )
    table = table.assign(**scoring(cases, counts, logp))
    return Forecast(table, long_quantiles(index, counts), failure_of(fitted), guessed), start
