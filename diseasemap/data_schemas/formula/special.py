"""Take ``offset()``, ``s()`` and ``(1 | group)`` out of a formula: each is a term of its own."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from itertools import pairwise

from ..errors import DataError, quoted
from ..messages import Message

_QUOTED = re.compile(r"""`[^`]*`|"[^"]*"|'[^']*'""")


@dataclass(frozen=True)
class Special:
    """``kind`` is "offset", "smooth" or "group". A group's expression is a slope, if it has one.

    A smooth's group is its ``by=``.
    """

    kind: str
    expression: str = ""
    groups: tuple[str, ...] = ()
    knots: int | None = None

    @property
    def expressions(self) -> list[str]:
        return [self.expression, *(f"`{group}`" for group in self.groups)]


def split(text: str, columns: Collection[str]) -> tuple[str, list[Special]]:
    """What is left of the formula, and the special terms."""
    if text in columns:
        return text, []
    plain, specials = [], []
    for piece in _pieces(text.removeprefix("~"), "+"):
        try:
            found = _special(piece.strip())
        except ValueError as error:
            raise DataError(
                Message("The formula {} cannot be used: {}.", quoted(text), error)
            ) from None
        specials += found
        plain += [] if found else [piece]
    return ("+".join(plain).strip() if specials else text), specials


def _blanked(text: str) -> str:
    """The text with all that is in quotes or brackets blanked out, and its length kept."""
    depth, letters = 0, []
    for letter in _QUOTED.sub(lambda found: "_" * len(found[0]), text):
        depth -= letter in ")]}"
        letters.append(letter if depth <= 0 else "_")
        depth += letter in "([{"
    return "".join(letters)


def _pieces(text: str, separator: str) -> list[str]:
    cuts = [-1, *(k for k, letter in enumerate(_blanked(text)) if letter == separator), len(text)]
    return [text[start + 1 : end] for start, end in pairwise(cuts)]


def _special(piece: str) -> list[Special]:
    call = re.fullmatch(r"(offset|s|)\s*\((_*)\)", _blanked(piece))
    if call is None:
        if re.search(r"(?<![\w.])(offset|s)\s*\(", _blanked(piece)):
            raise ValueError("offset() and s() can only be added, with +")
        return []
    inner = piece[call.start(2) : call.end(2)].strip()
    if not inner and call[1]:
        raise ValueError(f"{call[1]}() needs a column")
    if call[1] == "offset":
        return [Special("offset", inner)]
    if call[1] == "s":
        return [_smooth(*_pieces(inner, ","))]
    return _groups(_pieces(inner, "|")) if "|" in _blanked(inner) else []


def _smooth(expression: str, *options: str) -> Special:
    pairs = (option.partition("=") for option in options)
    given = {name.strip(): value.strip() for name, _, value in pairs}
    knots = re.fullmatch("[0-9]{1,3}", given.get("k", ""))
    by = re.fullmatch(r"(?:C\(\s*)?(`[^`]+`|[^`()]+?)\s*\)?", given.get("by", ""))
    if len(options) != bool(knots) + bool(by):
        raise ValueError(
            Message(
                "s() takes one column, and perhaps a number of knots and a column of levels, as in "
                "`s(age, k=10, by=sex)`"
            )
        )
    groups = (by[1].strip("`\"'"),) if by else ()
    return Special("smooth", expression.strip(), groups, int(knots[0]) if knots else None)


def _groups(sides: list[str]) -> list[Special]:
    """``a/b`` is a, and b within a. ``(0 + x | a)`` is a slope, and ``(x || a)`` is both."""
    effects, *between, grouping = (side.strip() for side in sides)
    added = [piece.strip() for piece in _pieces(re.sub(r"-\s*1$", "+ 0", effects), "+")]
    slopes = [piece for piece in added if piece not in ("0", "1")]
    levels = "0" not in added
    if any(between) or len(between) > 1 or "" in added or not (levels or slopes):
        raise ValueError("write a group as (1 | school)")
    if slopes and levels and not between:
        raise ValueError(
            f"slopes cannot be correlated; write ({effects} || {grouping}) for independent ones"
        )
    if levels:
        slopes.insert(0, "")  # the group's own intercept
    specials, names = [], list[str]()
    for level in _pieces(grouping, "/"):
        names += [name.strip().strip("`") for name in _pieces(level, ":")]
        if not all(names) or any("`" in name for name in names):
            raise ValueError("write a group as (1 | school)")
        specials += [Special("group", slope, tuple(names)) for slope in slopes]
    return specials
