"""What a data object says of its rows, without the labels and cells that could name a person."""

import pandas as pd

from .data import Data
from .messages import discreet
from .validation.rows import is_labelled


def dropped_rows(data: Data) -> pd.DataFrame:
    """Their numbers and reasons. The number is blank if the table's index held labels instead."""
    dropped = data.dropped[["row", "reason"]].reset_index(drop=True)
    # The dropped rows keep the name and type of the table's index, even if there are none.
    if is_labelled(data.dropped) or dropped["row"].dtype.kind not in "iuf":
        dropped["row"] = pd.Series(pd.NA, dropped.index, "Int64")
    return dropped


def without_cells(message: str, data: Data | None = None) -> str:
    """The message without its cells, nor any that it has copied from the data's notes."""
    if data is None:
        return discreet(message)
    graph = data.geometry.graph
    return discreet(message, data.notes if graph is None else [*data.notes, *graph.notes])
