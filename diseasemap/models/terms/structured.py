"""An effect with the user's own precision matrix."""

from collections.abc import Hashable, Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from ...data_schemas import DataError, find_column
from ...data_schemas.sources import Matrix
from ...data_schemas.validation.labels import as_ids, positions_of
from ..building.levels import Unit
from ..building.scope import Scope
from ..gmrf.process import Process
from .term import Term, require_text


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Structured(Term):
    """A normal effect over a column's levels, with precision ``precision / sd**2``.

    Parameters
    ----------
    column : str
    precision : DataFrame, array or sparse matrix
        Symmetric, used unscaled, and perhaps singular. A DataFrame names its levels, and may have
        some that the data lack. Otherwise they are in the order of the graph for areas, of the
        categories for a Categorical, and else sorted.
    sum_to_zero : bool, optional
        By default, if the precision leaves the mean free. A graph's Laplacian then sums to zero
        in each component. Any other direction that it leaves free gets a vague prior.
    """

    column: str
    _matrix: sparse.csr_array
    _: KW_ONLY
    _levels: Sequence[Hashable] | None = None
    sum_to_zero: bool | None = None

    description = "a normal effect with the precision supplied"
    __eq__, __hash__ = object.__eq__, object.__hash__

    def __init__(
        self,
        column: str,
        precision: Matrix,
        *,
        sum_to_zero: bool | None = None,
        name: str | None = None,
    ) -> None:
        levels = None
        if isinstance(precision, pd.DataFrame):
            precision, levels = _aligned(precision)
        try:
            matrix = sparse.csr_array(precision, dtype=float, copy=True)
        except (TypeError, ValueError) as error:
            raise DataError(
                "Structured: the precision must be a square matrix of numbers."
            ) from error
        given = {"column": column, "sum_to_zero": sum_to_zero, "name": name}
        vars(self).update(given, _matrix=matrix, _levels=levels)
        require_text(self, "column", column)
        self.__post_init__()

    @property
    def default_name(self) -> str:
        return self.column

    def _unit(self, scope: Scope) -> Unit:
        matrix, data = self._matrix, scope.data
        if find_column(scope.rows.columns, self.column) == data.geometry.column:
            axis = scope.areas()  # so that the effect can be mapped
            if self._levels is not None and len(self._levels) == len(axis):
                order = np.argsort(positions_of(self._levels, axis.labels, "The precision"))
                matrix = matrix[order][:, order]
        else:
            axis = scope.levels(self.column, labels=self._levels)
        if matrix.shape != (len(axis), len(axis)):
            raise DataError(
                f"{self.column!r} has {len(axis)} levels, but its precision is "
                f"{matrix.shape[0]} by {matrix.shape[-1]}. Give a DataFrame whose "
                "index and columns name the levels."
            )
        return Unit(axis, [Process.of_precision(matrix, self.sum_to_zero)])


def _aligned(table: pd.DataFrame) -> tuple[np.ndarray, tuple[Hashable, ...]]:
    """The matrix with its columns in the order of its rows, and those rows' labels."""
    ids = as_ids(table.index, "The precision's index")
    order = positions_of(table.columns, ids, "The precision's header")
    if sorted(order) != list(range(len(ids))):
        raise DataError("The precision needs one row and one column for each level.")
    return table.to_numpy()[:, np.argsort(order)], tuple(ids.tolist())
