"""Read the results of tests: numbers positive and examined, or a person a row."""

import re

import numpy as np

from ..errors import DataError
from ..messages import Message
from .columns import numbers, parse_numbers, whole_counts, words_of
from .rows import Problems, name_rows


def read_results(
    problems: Problems, positive: str, examined: str | None
) -> tuple[np.ndarray, np.ndarray]:
    """The numbers positive and examined in each row."""
    if examined is None:
        found, unreadable = parse_numbers(problems.table[positive], yes_no=True)
        other = unreadable | ~(np.isnan(found) | np.isin(found, (0, 1)))
        remedy: str = Message(
            "If a row is a site, name its `examined=` column; for a person, write 0 or 1."
        )
        if np.nansum(found > 1) > np.sum(found == 1):  # not a few slips: dropping would mislead
            rows = name_rows(problems.table, other)
            raise DataError(Message("{!r} is neither 0 nor 1 in {}. {}", positive, rows, remedy))
        problems.add(other, f"{positive!r} is neither 0 nor 1", remedy, positive)
        return found, np.ones(len(found))
    if positive == examined:
        raise DataError(
            Message("`positive=` and `examined=` both name {!r}. They must differ.", positive)
        )
    found, tested = (
        whole_counts(problems, name, numbers(problems, name)) for name in (positive, examined)
    )
    remedy = "Check for swapped columns, or percentages in place of counts."
    problems.add(found > tested, f"{positive!r} is greater than {examined!r}", remedy, positive)
    blank = np.isnan(tested) & ~parse_numbers(problems.table[examined])[1]
    problems.add(
        blank & ~np.isnan(found),
        f"{examined!r} is blank",
        "A result needs its total.",
        column=examined,
    )
    return found, tested


def refuse_percentages(positive: str, examined: str) -> None:
    """Whole percentages would pass for counts, so the column's name is the only sign of them."""
    name = words_of(positive)
    counts = re.search(r"\b(cases|counts?|n|no|num|number)\b", name)
    prevalence = re.search(r"\b(pr[eé]v|pr[eé]valenc\w+)\b", name) and not counts
    if prevalence or re.search(r"%|\b(pct|perc|percent|percentage)\b", name):
        raise DataError(
            Message(
                "{positive!r} is named like a percentage, but `positive=` takes numbers of people. "
                "Give the column of counts, or make one by rounding {positive!r} times {!r} over "
                "100. If it does hold counts, rename it.",
                examined,
                positive=positive,
            )
        )
