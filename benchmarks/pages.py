"""Pieces of the Markdown that `reproduce` writes."""

import textwrap
import warnings

import diseasemap as dm
from diseasemap.reporting.formatting import flatten, format_cell


def markdown(table, digits=3):
    table = flatten(table)
    rows = [[format_cell(cell, digits) for cell in row] for row in table.astype(object).to_numpy()]
    return "\n".join(f"| {' | '.join(row)} |" for row in [table, ["---"] * table.shape[1], *rows])


def paragraph(text):
    return textwrap.fill(" ".join(text.split()), 100, break_on_hyphens=False)


def verdict(fit):
    return (
        [] if fit.converged else [f"**This fit did not converge.**\n\n```text\n{fit.checks}\n```"]
    )


def criteria(fits):
    with warnings.catch_warnings(action="ignore", category=dm.FitWarning):  # the page says it
        return dm.compare(fits)
