"""Numbers that carry labels, as in Stata, SPSS and R's haven: categories, or still numbers."""

import re
from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from ..errors import listing, warn
from ..validation.labels import label

_UNKNOWN = re.compile(
    r"(?i)\b(missing|unknown|refus\w*|declined|dk|n/?a|no (answer|response|data)|do(es)? ?n.t know"
    r"|not (stated|known|recorded|applicable|available|asked|measured|reported))\b"
)
_CODE = re.compile(r"-[0-9]+|9+[4-9]|9{2,}[0-9]|7{2,}|8{2,}")  # such as -9, 98 or 9996


def labelled[Code: Hashable](values: pd.Series, labels: Mapping[Code, str], file: str) -> pd.Series:
    """Categories in the order of their codes, if most of the values have labels.

    Otherwise the column is a measurement, such as an age with 99 for "not stated".
    """
    codes = sorted(values.dropna().unique())
    used = {code: labels[code].strip() for code in codes if labels.get(code, "").strip()}
    if not used:
        return values
    where = f"{values.name!r} in {file}"
    unknown = [code for code, text in used.items() if _means_unknown(code, text)]
    if len(used) - len(unknown) < len(codes) - len(used) and values.dtype.kind in "iuf":
        told = [
            f"{label(code)} ({text!r}) as {'missing' if code in unknown else 'a number'}"
            for code, text in used.items()
        ]
        warn(f"{where} holds numbers, a few with labels. Read {listing(told, quote=False)}.")
        return values.mask(values.isin(unknown))
    names = pd.Series([used.get(code, label(code)) for code in codes], index=codes)
    if len(shared := names[names.duplicated(keep=False)]):
        warn(
            f"{where} gives the label {listing(shared.unique())} to several codes "
            f"({listing(map(label, shared.index), quote=False)}), which are now one category. "
            "If they differ, give each a label of its own."
        )
    return values.map(names).astype(pd.CategoricalDtype(names.unique(), ordered=True))


def _means_unknown(code: Hashable, text: str) -> bool:
    """By its words; or, in any language, by a customary code, unless that is "95 or more"."""
    customary = _CODE.fullmatch(label(code)) and not re.search(r"[0-9]", text)
    return bool(_UNKNOWN.search(text) or (customary and isinstance(code, np.number | int | float)))
