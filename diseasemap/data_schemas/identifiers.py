"""What a data object says of its rows, without the labels and cells that could name a person."""

import re

import pandas as pd

from .data import Data

_BY_INDEX = re.compile(r"\brows? (?P<labels>['\"(\d].*?) of the table \(by its index\)")
_NUMBERS = re.compile(r"\d+(, \d+)*( and [\d,]+ more)?")
# Messages quote a few cells, so that a reader can see how they were read.
_EXAMPLES = re.compile(
    r", giving\s+(words like|times such as) .*?(?=\. If )| \(found .*?\)(?=\.( |$))", re.MULTILINE
)


def dropped_rows(data: Data) -> pd.DataFrame:
    """Their numbers and reasons. The number is blank if the table's index held labels instead."""
    dropped = data.dropped[["row", "reason"]].reset_index(drop=True)
    if _has_labels(data) or dropped["row"].dtype.kind not in "iuf":
        dropped["row"] = pd.Series(pd.NA, dropped.index, "Int64")
    return dropped


def without_cells(message: str, data: Data | None = None) -> str:
    """The message, naming rows by their numbers or not at all, and quoting none of their cells."""
    labelled = data is not None and _has_labels(data)

    def rows(found: re.Match[str]) -> str:
        numbered = _NUMBERS.fullmatch(found["labels"]) and not labelled
        return found[0] if numbered else "some rows of the table"

    return _BY_INDEX.sub(rows, _EXAMPLES.sub("", message))


def _has_labels(data: Data) -> bool:
    """An index that has a name, or is not whole numbers, may hold names or patients' numbers."""
    index = data.dropped.index  # which keeps the table's name and type, even if it is empty
    return index.name is not None or index.dtype.kind not in "iu"
