"""Decide which columns of text are numbers, and which mark is their decimal point."""

import re

import numpy as np
import pandas as pd

from ..errors import DataError, warn
from ..messages import Message
from ..validation.columns import DASHES, MISSING, MISSING_NUMBER, UNDETECTED
from ..validation.rows import Marks

_ID_NAME = re.compile(r"(?i:(^|[\W_\d])(id|iso\d?|fips|geoid|area)($|[\W_])|code)|[a-z]I[dD]$")
_SPACES = " \u00a0\u202f\u2009'\u2019"
_PLAIN_DIGITS = {0x2212: "-"} | {0xFEE0 + code: chr(code) for code in b"0123456789+-.,"}


def _grammar(decimal: str) -> str:
    """Numbers with this decimal mark, and perhaps with their thousands grouped."""
    point, comma = re.escape(decimal), re.escape("," if decimal == "." else ".")
    lakhs = f"|[1-9][0-9]?(?:{comma}[0-9]{{2}})+{comma}[0-9]{{3}}" if decimal == "." else ""
    whole = f"[0-9]+|[1-9][0-9]{{0,2}}(?:(?:{comma}|[{_SPACES}])[0-9]{{3}})+{lakhs}"
    return f"[+-]?(?:(?:{whole})(?:{point}[0-9]*)?|{point}[0-9]+)(?:[eE][+-]?[0-9]+)?"


class _Column:
    """A column's distinct cells, and which of them each decimal mark can read."""

    def __init__(self, name: str, cells: pd.Series) -> None:
        self.name, self.rows = name, cells.index
        self.codes, distinct = pd.factorize(cells)
        # Spreadsheets protect an id's zeros by writing '01001 or ="01001".
        text = pd.Series(distinct).str.replace(r"""^(?:="(.*)"|'([0-9]+))$""", r"\1\2", regex=True)
        self.text = self.signed = text
        if not all(map(str.isascii, text)):
            self.text, self.signed = text.str.normalize("NFC"), text.str.translate(_PLAIN_DIGITS)
        self.blank = text.str.lower().isin(MISSING_NUMBER).to_numpy(dtype=bool)
        self.reads = {mark: self._matches(_grammar(mark)) for mark in ".,"}
        self.number = self.reads["."] | self.reads[","]
        self.mostly_numbers = self.number.sum() >= max((~self.number & ~self.blank).sum(), 1)

    def _matches(self, pattern: str) -> np.ndarray:
        return self.signed.str.fullmatch(pattern).to_numpy(dtype=bool)

    def is_id(self) -> bool:
        """Whether reading these as numbers would lose zeros or digits, or merge two labels."""
        if self._matches("0[01][0-9eE]{40,}").any():  # a shape in hexadecimal
            return True
        if (
            self._matches(r"0[0-9]+|[0-9]{16,}").any()
            and self._matches("[0-9]+")[self.number].all()
        ):
            return True
        months = self._matches(r"(?:19|20)[0-9]{2}\.(?:0?[1-9]|1[0-2])")[self.number].all()
        if not (months or _ID_NAME.search(self.name)):  # 2022.1 and 2022.10 are two months
            return False
        present = self.text[self.number]
        twins = present.str.contains(r"^[0-9]+\.[0-9]*[1-9]0+$") & present.str.rstrip("0").isin(
            present
        )
        return bool(twins.any() or self._matches("[0-9]+[eE][0-9]+").any())

    def blanked(self, pattern: str) -> list[int]:
        """The rows whose cell is written so, but is read as blank among the numbers."""
        found = self.blank & self.text.str.lower().str.fullmatch(pattern).to_numpy(dtype=bool)
        return self.rows[found[self.codes]].tolist()

    def marks(self) -> set[str]:
        """The decimal marks that some cell proves: 1,5 does, and 1,500 does not."""
        if not self.mostly_numbers:
            return set()
        return {mark for mark in ".," if (self.number & ~self.reads[_other(mark)]).any()}

    def either_way(self) -> np.ndarray:
        """The cells, such as 1,500, whose value depends on the decimal mark."""
        return self.reads["."] & self.reads[","] & self._matches(".*[.,].*")

    def as_numbers(self, decimal: str) -> pd.Series:
        """Numbers if every cell is one; otherwise text, with the numbers written plainly."""
        good = self.reads[decimal]
        plain = self.signed[good].str.replace(f"[{_SPACES}{_other(decimal)}]", "", regex=True)
        plain = plain.str.replace(",", ".")
        if not (good | self.blank).all():
            text = self.text.mask(self.blank)
            text[good] = plain
            # Beside decimal commas, "1.5" must not pass for a number later on.
            wrong = self.number & ~good
            return self._expand(text.mask(wrong, text + " (mixed decimal marks)").astype("str"))
        values = np.full(len(good), np.nan)
        values[good] = plain.to_numpy(dtype=object).astype(float)
        whole = good.all() and plain.str.fullmatch("[+-]?[0-9]{1,15}").all()
        return self._expand(pd.Series(values.astype(np.int64) if whole else values))

    def as_words(self) -> pd.Series:
        """Text or booleans, with the spellings of missing made blank."""
        lower = self.text.str.lower()
        if len(lower) and lower.isin(["true", "false"]).all():
            return self._expand((lower == "true").astype(bool))
        blank = lower.isin(MISSING) | self.text.isin(["NaN", "nan"])
        others = self.text[~blank & (self.text != "NA")]
        country_codes = len(others) and others.str.fullmatch("[A-Z]{2}").mean() > 0.5
        names_places = _ID_NAME.search(self.name) or "country" in self.name.lower()
        if self.mostly_numbers:
            blank |= self.blank
        elif not (country_codes or names_places):
            blank |= self.text == "NA"
        if blank.all():
            return pd.Series(np.nan, index=range(len(self.codes)))
        return self._expand(self.text.astype("str").mask(blank))

    def _expand(self, distinct: pd.Series) -> pd.Series:
        return distinct.take(self.codes).reset_index(drop=True)


def _other(mark: str) -> str:
    return "," if mark == "." else "."


def typed(
    cells: pd.DataFrame, file: str, separator: str, decimal: str | None
) -> tuple[pd.DataFrame, Marks]:
    """A table of text as numbers, booleans and text; and the rows with a dash or "ND" for a number.

    A column's own cells decide its decimal mark; failing that, the other columns; failing that,
    the separator. If none can, the file is ambiguous.
    """
    columns = [_Column(str(name), column) for name, column in cells.items()]
    numeric = [column for column in columns if column.mostly_numbers and not column.is_id()]
    proven = set().union(*(column.marks() for column in numeric))
    result, dashes, undetected = {}, {}, {}
    for column in columns:
        if column.mostly_numbers:
            undetected[column.name] = column.blanked(UNDETECTED)
        if column not in numeric:
            result[column.name] = column.as_words()
            continue
        dashes[column.name] = column.blanked(DASHES)
        if dashes[column.name] and not column.text.str.fullmatch("0+([.,]0*)?").any():
            warn(f"{column.name!r} in {file} has dashes, read as missing. If they mean 0, write 0.")
        own, doubtful = column.marks(), column.either_way()
        mark = decimal
        if mark is None and len(own) == 2:
            mark = max(".,", key=lambda mark: column.reads[mark].sum())
        elif mark is None and len(own or proven) == 1:
            (mark,) = own or proven
        elif mark is None and doubtful.any():
            example = column.text[doubtful].iloc[0]
            if separator == ";" or ("," in example and (separator != "," or proven)):
                row = column.rows[doubtful[column.codes].argmax()]
                raise DataError(
                    Message(
                        "{!r} in column {!r}, row {} of {}, is ambiguous: its mark may be a "
                        "decimal point or may group thousands. Say which mark is the decimal one: "
                        '`dm.read_table(path, decimal=",")` or `decimal="."`.',
                        example,
                        column.name,
                        row,
                        file,
                    )
                )
        result[column.name] = column.as_numbers(mark or ".")
    return pd.DataFrame(result), {"dashes": dashes, "undetected": undetected}
