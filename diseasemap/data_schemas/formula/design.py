"""Turn a formula and a table into a design matrix, the same way for fitting and prediction."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Hashable, Iterable
from functools import partial
from math import prod
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .. import limits
from ..errors import DataError, listing, quoted
from ..frozen import Frozen
from ..messages import Message
from ..validation.columns import (
    as_text,
    fill_or_drop,
    find_columns,
    is_blank,
    parse_numbers,
    stray_text,
)
from ..validation.labels import label, match, natural_order
from ..validation.rows import Problems, name_rows
from . import syntax
from .codes import refuse_codes, refuse_new_codes
from .cycles import cyclic_spline
from .special import split

if TYPE_CHECKING:
    from formulaic import ModelMatrix, ModelSpec


class Formula(Frozen):
    """Covariates such as ``"log(rain) + C(period) + bs(age, df=4) + sex:net"``.

    Centres, scales, spline knots and category levels are learnt from `table` and reused for
    every later one. A formula can name only columns and a short list of functions.
    ``infer_period`` is as in `terms.Linear`.

    Attributes
    ----------
    variables : list of str
        The columns of the table that it reads.
    columns : list of str
        The names of the design matrix's columns. There is no intercept among them.
    ranges : dict
        The least and the greatest value of each numeric variable in `table`.
    as_is : frozenset of str
        The variables written as ``I(column)``, whose values are taken as they are.
    levels : dict
        The levels of each categorical variable, the reference first.
    """

    text: str
    variables: list[str]
    columns: list[str]
    ranges: dict[str, tuple[float, float]]
    as_is: frozenset[str]
    levels: dict[str, list[Hashable]]
    _infer_period: bool
    _checked: syntax.Checked
    _spec: ModelSpec | None

    def __init__(
        self, text: str | Iterable[str] | None, table: pd.DataFrame, *, infer_period: bool = True
    ) -> None:
        text = as_formula(text)
        checked = syntax.check(text or "1", table.columns)
        levels = {
            name: levels_of(table[name])
            for name in checked.aliases
            if name in checked.categorical or _is_categorical(table[name])
        }
        self._set(text=text, variables=list(checked.aliases), levels=levels, _checked=checked)
        self._set(
            columns=[], ranges={}, as_is=checked.as_is, _infer_period=infer_period, _spec=None
        )
        if not self.variables:
            return
        data = self._inputs(table)
        self._check_width(data)
        numeric = {
            name: data[alias] for name, alias in checked.aliases.items() if name not in levels
        }
        for name, x in numeric.items():
            if name not in self.as_is:
                refuse_codes(name, x.to_numpy(float), table)
        design = self._evaluate(checked.text, data, table)
        self._set(
            _spec=design.model_spec,
            columns=[self._real_names(name) for name in design.columns[1:]],
            ranges={name: (float(x.min()), float(x.max())) for name, x in numeric.items()},
        )
        self._finite(design, table)
        if single := [name for name, found in levels.items() if len(found) < 2]:
            raise DataError(
                f"The covariate {listing(single)} is constant: it has a single level, so its "
                "effect cannot be told from the intercept. Remove it from the formula."
            )

    @staticmethod
    def variables_of(text: str | Iterable[str] | None, columns: Iterable[str]) -> list[str]:
        """Which of these columns a formula reads."""
        columns = list(columns)
        rest, specials = split(as_formula(text), columns)
        texts = [rest, *(text for special in specials for text in special.expressions)]
        found = (syntax.check(each or "1", columns).aliases for each in texts)
        return list(dict.fromkeys(name for names in found for name in names))

    def matrix(self, table: pd.DataFrame) -> np.ndarray:
        """The design matrix of any table with this formula's variables, without an intercept."""
        if self._spec is None or not len(table):
            return np.zeros((len(table), len(self.columns)))
        data = self._inputs(table)
        for name, fitted in self.ranges.items():
            if name not in self.as_is:
                refuse_new_codes(name, data[self._checked.aliases[name]].to_numpy(), table, fitted)
        return self._finite(self._evaluate(self._spec, data, table), table)

    def terms(self) -> list[tuple[frozenset[str], list[int]]]:
        """Each term's variables, and the positions of its columns."""
        if self._spec is None:
            return []
        _, *terms = self._spec.term_indices.items()  # the first is the intercept
        return [
            (frozenset(re.findall(r"_v\d+_", str(term))), [k - 1 for k in positions])
            for term, positions in terms
        ]

    def check_identified(self, matrix: np.ndarray) -> None:
        """Refuse constant or collinear columns in the design matrix of the observed rows."""
        if not len(matrix) or not self.columns:
            return
        names = np.array(self.columns, dtype=object)
        constant = np.ptp(matrix, axis=0) <= 1e-12 * abs(matrix).max(axis=0)
        if constant.any():
            raise DataError(
                f"The covariate {listing(names[constant])} is constant in the rows with data, so "
                "its effect cannot be told from the intercept. Remove it from the formula."
            )
        centred = matrix - matrix.mean(axis=0)
        triangle = np.linalg.qr(centred / np.linalg.norm(centred, axis=0), mode="r")
        _, singular, directions = np.linalg.svd(triangle)
        null = directions[np.sum(singular > 1e-7) :]
        if len(null):
            raise DataError(
                f"The covariates {listing(names[abs(null).max(axis=0) > 1e-4])} are collinear in "
                "the rows with data: one follows from the others and the intercept, so their "
                f"effects cannot be told apart. Remove {len(null)} of them from the formula."
            )

    def _inputs(self, table: pd.DataFrame) -> pd.DataFrame:
        """The variables under their aliases, as floats or as categories with known levels."""
        problems, data = Problems(table), {}
        for name, column in zip(self.variables, find_columns(table, self.variables), strict=True):
            cells = table[column]
            values: np.ndarray | pd.Categorical
            if name in self.levels:
                levels = pd.Index(self.levels[name])
                blank, codes = is_blank(cells), match(cells, levels)[0]
                remedy = f"The model knows only {listing(levels)}."
                problems.add((codes < 0) & ~blank, f"{column!r} has a new level", remedy, column)
                values = pd.Categorical.from_codes(codes, levels, ordered=True)
                if levels.dtype.kind in "iuf" and name in self._checked.categorical:
                    values = levels.to_numpy()[codes]  # may also be used as a number
            else:
                values, unreadable = parse_numbers(cells, yes_no=_is_true_false(cells))
                blank = np.isnan(values) & ~unreadable
                remedy = f"Write plain numbers, or C({column}) in the formula for categories."
                problems.add(
                    unreadable, f"The covariate {column!r} is not a number", remedy, column
                )
            problems.add(
                blank, f"The covariate {column!r} is missing", fill_or_drop(column), column=column
            )
            data[self._checked.aliases[name]] = values
        problems.refuse()
        return pd.DataFrame(data)

    def _check_width(self, data: pd.DataFrame) -> None:
        """Count the design's columns before building them."""
        import formulaic

        def width(factor: str) -> int:
            if factor.startswith("C(") or factor in data:
                used = [x for name, x in data.items() if name in factor]
                if factor.startswith("C(") and not re.match(r"C\(\s*_v\d+_\s*[,)]", factor):
                    used = [
                        self._evaluate(f"I({factor[2:-1].split(',')[0]})", data, data).iloc[:, -1]
                    ]
                categorical = factor.startswith("C(") or used[0].dtype == "category"
                return max(used[0].nunique() - 1, 1) if categorical else 1
            sizes = re.findall(r"^(?:poly|bs|cr|cc)\(.*?,\s*(?:df=|degree=)?(\d+)", factor)
            return int(sizes[0]) if sizes else 1

        try:
            terms = list(formulaic.Formula(self._checked.text))
        except Exception as error:
            raise DataError(f"The formula {quoted(self.text)} cannot be read.") from error
        total = sum(prod(width(factor.expr) for factor in term.factors) for term in terms)
        remedy = "Merge rare categories, or leave out a column of names or ids."
        limits.check(total - 1, limits.MAX_FORMULA_COLUMNS, "columns from the formula", remedy)
        limits.check_table(len(data), total, "the design matrix")

    def _evaluate(
        self, spec: str | ModelSpec, data: pd.DataFrame, table: pd.DataFrame
    ) -> ModelMatrix:
        import formulaic
        from formulaic.errors import DataMismatchWarning

        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("error", DataMismatchWarning)
                options = {"na_action": "ignore"} if isinstance(spec, str) else {}
                functions = _functions(self._infer_period)
                return formulaic.model_matrix(spec, data, context=functions, **options)
        except Exception as error:  # the user's expression can fail in any of NumPy's ways
            reason = self._real_names(str(error).splitlines()[0])
            raise DataError(f"The formula {quoted(self.text)} failed: {reason}") from error

    def _finite(self, design: pd.DataFrame, table: pd.DataFrame) -> np.ndarray:
        matrix = np.array(design.to_numpy(dtype=float)[:, 1:], order="C")
        bad = ~np.isfinite(matrix)
        if bad.any():
            raise DataError(
                Message(
                    "{} is not finite in {}. Look for the log or root of zero or less (log1p "
                    "allows zero), a division by zero, or the scaling of a constant.",
                    listing(np.array(self.columns)[bad.any(axis=0)]),
                    name_rows(table, bad.any(axis=1)),
                )
            )
        return matrix

    def _real_names(self, text: str) -> str:
        names = {alias: name for name, alias in self._checked.aliases.items()}
        return re.sub(r"_v\d+_", lambda found: names.get(found[0], found[0]), text)

    def _facts(self) -> dict[str, str]:
        return {"text": self.text or "no covariates", "columns": listing(self.columns) or "none"}


def as_formula(text: str | Iterable[str] | None) -> str:
    if text is None or isinstance(text, str):
        return (text or "").strip()
    if isinstance(text, list | tuple) and all(isinstance(term, str) for term in text):
        return " + ".join(text)
    raise DataError('Give the covariates as a formula, such as "elevation + rain".')


def _is_true_false(cells: pd.Series) -> bool:
    if cells.dtype.kind in "iufb":
        return False
    return bool(as_text(cells).str.lower().isin(["true", "false", ""]).all())


def _is_categorical(cells: pd.Series) -> bool:
    """Whether a column holds names or codes, rather than numbers with perhaps a few slips."""
    if isinstance(cells.dtype, pd.CategoricalDtype):
        return True
    if cells.dtype.kind == "M":
        raise DataError(f"{cells.name!r} holds dates. Make a column of years or seasons from it.")
    if cells.dtype.kind in "iufb" or _is_true_false(cells) or stray_text(cells).any():
        return False
    return bool(parse_numbers(cells)[1].any() or as_text(cells).str.fullmatch("0[0-9]+").any())


def levels_of(cells: pd.Series) -> list[Hashable]:
    cells = cells[~is_blank(cells)]
    if isinstance(cells.dtype, pd.CategoricalDtype):
        found = cells.cat.remove_unused_categories().cat.categories
    elif cells.dtype.kind in "iuf":
        found = pd.Index(np.unique(cells.to_numpy(dtype=float)))
    else:
        found = pd.Index(sorted(set(map(label, cells.unique())), key=natural_order))
    if found.dtype.kind in "iuf":
        return [int(x) for x in found] if (found.to_numpy() % 1 == 0).all() else found.tolist()
    names: list[Hashable] = [label(level) for level in found]
    spellings = pd.Series(names, dtype=object)
    if len(twins := spellings[spellings.str.casefold().duplicated(keep=False)]):
        raise DataError(
            f"{cells.name!r} has levels that differ only in letter case: {listing(twins)}. "
            "Spell each category one way."
        )
    return names


def _functions(infer_period: bool) -> dict[str, Callable[..., ArrayLike]]:
    """The functions that formulaic lacks, or whose defaults do not suit prediction."""
    from formulaic.transforms import TRANSFORMS, stateful_transform

    functions: dict[str, Callable[..., ArrayLike]] = {
        name: getattr(np, name) for name in syntax.MATHS
    }
    # A B-spline stays level beyond the data; the other two must not repeat the intercept.
    centred = {"constraints": "center"}
    for name, defaults in {"bs": {"extrapolation": "clip"}, "cr": centred, "cc": centred}.items():
        functions[name] = partial(TRANSFORMS[name], **defaults)
        vars(functions[name]).update(vars(TRANSFORMS[name]))
    if infer_period:
        functions["cc"] = stateful_transform(cyclic_spline)
    return functions
