"""How a sample was drawn: its strata, and its clusters at each stage."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..errors import DataError, warn
from ..messages import Message
from ..validation.columns import numbers
from ..validation.labels import combinations, loose_codes
from ..validation.rows import Problems, name_rows


@dataclass(frozen=True, eq=False)
class Stage:
    """Each row's ``unit``, the ``group`` it was drawn from, and the share of that group drawn."""

    group: np.ndarray
    unit: np.ndarray
    fraction: np.ndarray

    @property
    def drawn(self) -> np.ndarray:
        """For each row, the number of units drawn from its group."""
        return pd.Series(self.unit).groupby(self.group).transform("nunique").to_numpy()


def read_stages(
    table: pd.DataFrame, strata: Sequence[str], clusters: Sequence[str], fpc: Sequence[str]
) -> list[Stage]:
    """The stages that bear on the variance: the first, and each other one with a correction."""
    if len(fpc) > len(clusters) + 1:
        raise DataError(
            Message("`fpc=` names more stages than `cluster=` does. Give a column for each stage.")
        )
    problems, stages = Problems(table), []
    group = _numbered(table, strata)
    for k in range(max(len(fpc), 1)):
        unit = np.arange(len(table))
        if k < len(clusters):
            unit = _numbered(table, clusters[: k + 1])
            problems.add(
                _varies(group, unit),
                f"A cluster of {clusters[k]!r} is in several strata",
                Message(
                    "Correct the stratum. If each stratum numbers its clusters from 1, join the "
                    "two numbers in a new column, and give that as `cluster=`."
                ),
                clusters[k],
            )
        stage = Stage(group, unit, np.zeros(len(table)))
        if fpc:
            stage = Stage(group, unit, _fraction(problems, fpc[k], stage))
        stages.append(stage)
        group = unit
    problems.refuse()
    if clusters and not stages[0].unit.any():
        raise DataError(
            Message(
                "{!r} has one value, and one cluster gives no standard error. If people were "
                "sampled one by one, leave out `cluster=`.",
                clusters[0],
            )
        )
    return stages


def lonely_note(table: pd.DataFrame, stages: Sequence[Stage]) -> list[str]:
    first, *later = [(stage.drawn == 1) & (stage.fraction < 1) for stage in stages]
    notes = []
    if first.any():
        notes.append(
            warn(
                Message(
                    "A stratum has only one cluster in {}. Its variance is measured from the "
                    "overall estimate, which errs on the large side, as with R's survey.lonely.psu "
                    '= "adjust". To avoid that, merge it with a similar stratum.',
                    name_rows(table, first),
                )
            )
        )
    if np.any(later):
        notes.append(
            Message(
                "Only one unit was drawn from the cluster in {}. As with R's survey.lonely.psu = "
                '"adjust", it adds no variance within the cluster.',
                name_rows(table, np.any(later, 0)),
            )
        )
    return notes


def _numbered(table: pd.DataFrame, columns: Sequence[str]) -> np.ndarray:
    codes = {name: loose_codes(table[name])[0] for name in columns}
    return combinations(pd.DataFrame(codes, index=range(len(table))))


def _varies(values: np.ndarray, within: np.ndarray) -> np.ndarray:
    return pd.Series(values).groupby(within).transform("nunique").to_numpy() > 1


def _fraction(problems: Problems, column: str, stage: Stage) -> np.ndarray:
    """As in R, the column holds the sizes of populations, unless none of it is above 1."""
    values = numbers(problems, column, required=True)
    remedy = Message(
        "Give the number of clusters (or, without `cluster=`, of people) that the stratum "
        "holds, or the fraction of them that was sampled."
    )
    problems.add(values < 0, f"{column!r} is negative", remedy, column)
    problems.add(_varies(values, stage.group), f"{column!r} varies in a stratum", remedy, column)
    if not (values > 1).any():
        return values
    problems.add(values < stage.drawn, f"{column!r} is less than was sampled", remedy, column)
    return stage.drawn / np.maximum(values, 1)
