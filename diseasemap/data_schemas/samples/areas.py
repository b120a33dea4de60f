"""What is known of a sample's areas: their covariates and populations."""

import numpy as np
import pandas as pd

from ..errors import DataError
from ..io.tables import as_table
from ..messages import Message
from ..sources import TableSource
from ..validation.columns import find_column, numbers
from ..validation.coordinates import without_geometry
from ..validation.count_rows import read_areas
from ..validation.labels import match
from ..validation.rows import Problems


def steady_columns(table: pd.DataFrame, place: np.ndarray, size: int) -> pd.DataFrame:
    """A row for each area, with those of the people's columns that never vary within an area."""
    table, place = table[place >= 0], place[place >= 0]
    areas, first, area = np.unique(place, return_index=True, return_inverse=True)

    def is_steady(cells: pd.Series) -> bool:
        codes = pd.factorize(cells.astype(str) if cells.dtype == object else cells)[0]
        return bool(codes.max() >= 0 and (codes == codes[first[area]]).all())

    steady = table.iloc[first][[name for name, cells in table.items() if is_steady(cells)]]
    steady.attrs = {}
    return steady.set_axis(areas).reindex(range(size))


def joined(known: pd.DataFrame, areas: TableSource, area: str, ids: pd.Index) -> pd.DataFrame:
    """``known`` with the columns of a user's table of areas, joined on its labels."""
    table = without_geometry(as_table(areas))
    if any(name and name not in table for name in table.index.names):
        table = table.reset_index()
    problems, key = Problems(table), _key(table, area, ids)
    place = read_areas(problems, key, ids)[0]
    twice = pd.Series(place).duplicated(keep=False).to_numpy() & (place >= 0)
    problems.add(
        twice, "An area is repeated", Message("`areas=` takes one row for each area."), key
    )
    problems.refuse()
    table.attrs = {}
    more = table.drop(columns=key).set_axis(place).reindex(known.index)
    return known.drop(columns=more.columns, errors="ignore").join(more)


def _key(table: pd.DataFrame, area: str, ids: pd.Index) -> str:
    """The column that is named as the sample's is; or else the only one that holds the ids."""
    try:
        return find_column(table, area)
    except DataError as error:
        fitting = [name for name, cells in table.items() if (match(cells, ids)[0] >= 0).all()]
        if len(fitting) != 1 or table[fitting[0]].duplicated().any():
            raise DataError(
                Message("`areas=` needs a column of the areas' ids. {}", error)
            ) from None
        return str(fitting[0])


def populations(known: pd.DataFrame, column: str, ids: pd.Index) -> np.ndarray:
    problems = Problems(known.set_axis(ids.rename("area")))
    column = find_column(known, column)
    people = numbers(problems, column, required=True)
    problems.add(people <= 0, f"{column!r} is not above 0", "Give each area's population.", column)
    problems.refuse()
    return people
