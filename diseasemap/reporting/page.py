"""The HTML page that a report and a paper's results both fill in."""

import base64
import html
import io
import re

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from .formatting import flatten, text_columns
from .units import reworded


def render(template: str, **contents: object) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"cells": _cells, "base64": _base64, "reworded": reworded}
    return environment.get_template(template).render(contents)


def as_png(figure: Figure, dpi: int) -> bytes:
    file = io.BytesIO()
    figure.savefig(file, format="png", dpi=dpi, bbox_inches="tight")
    return file.getvalue()


def _base64(png: bytes) -> str:
    return base64.b64encode(png).decode()


def _cells(table: pd.DataFrame) -> dict[str, object]:
    """A table as text. The ``labels`` of its index line up on the left, the rest on the right."""
    flat = flatten(table)
    # Jinja's own escaping, cell by cell, would take seconds for a large map's table.
    escaped = (map(html.escape, column) for column in text_columns(flat, commas=True))
    return {
        "head": [re.sub(".*_(?=(lower|upper)$)", "", name).replace("_", " ") for name in flat],
        "labels": flat.shape[1] - table.shape[1],
        "escaped_rows": zip(*escaped, strict=True),
    }
