"""Turn tables and graphs into plain types and back, so that they can be saved without pickle."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd

from .errors import DataWarning
from .neighbours import Neighbours

type State = dict[str, Any]  # plain values, arrays and tables, as a file holds them


def pack(name: str, table: pd.DataFrame) -> State:
    """A table of numbers, booleans and text, beside the order of its categories."""
    plain, categories = {}, {}
    for column, cells in table.reset_index(drop=True).items():
        if isinstance(cells.dtype, pd.CategoricalDtype):
            levels = cells.cat.categories
            levels = levels if levels.dtype.kind in "iufb" else levels.astype(str)
            categories[column] = {"levels": levels.tolist(), "ordered": bool(cells.cat.ordered)}
            cells = cells.cat.codes.astype("int64")
        elif cells.dtype.kind not in "iufb":
            cells = cells.astype(object).map(str).astype("str").where(cells.notna())
        elif isinstance(cells.dtype, pd.api.extensions.ExtensionDtype):
            cells = cells.astype(float if cells.hasnans else cells.dtype.numpy_dtype)
        plain[column] = cells
    return {name: pd.DataFrame(plain), f"{name}_categories": categories}


def unpack(name: str, state: State) -> pd.DataFrame:
    """The table that `pack` was given."""
    table = state[name].copy()
    for column, kind in state[f"{name}_categories"].items():
        codes = table[column].to_numpy(dtype=int)
        table[column] = pd.Categorical.from_codes(codes, kind["levels"], kind["ordered"])
    return table


def pack_graph(graph: Neighbours | None) -> State:
    return {} if graph is None else {f"graph_{k}": each for k, each in graph._state().items()}


def unpack_graph(state: State) -> Neighbours | None:
    own = {k.removeprefix("graph_"): each for k, each in state.items() if k.startswith("graph_")}
    return Neighbours._from_state(own) if own else None


@contextmanager
def quietly() -> Iterator[None]:
    """Rebuild data without repeating the warnings that it gave the first time."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        yield
