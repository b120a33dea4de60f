"""Read and write the graph files of GeoDa and spdep (GAL, GWT), of INLA and of GeoBUGS."""

import csv
import io
import re
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from .. import limits
from ..errors import DataError, listing, quoted
from ..messages import Message, from_parts, parts_of
from ..validation import labels
from ..validation.options import one_of
from .atomic import replacing
from .decoding import decode, unpacked
from .links import Links, as_pairs, from_lists, relabel, weighed
from .matrices import read_matrix

_TABLES = (".csv", ".tsv", ".xlsx", ".xls", ".ods", ".dta", ".parquet", ".rds", ".rda")
_FORMATS = {".gal": "gal", ".graph": "inla", ".adj": "inla", ".csv": "csv"}
_FORMATS |= {".txt": "geobugs", ".dat": "geobugs"}
_COUNT = re.compile("[0-9]{1,9}")
_NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_INLA_BINARY = b"\xff\xff\xff\xff"  # -1, and then the text format's numbers in 4 bytes each


def read(path: str | Path, ids: pd.Index | None) -> Links | None:
    """The links in a graph file among these ids, or None if the file is a table."""
    file = limits.existing_file(path)
    if file.suffix.lower() in _TABLES:
        return None
    content, suffix = unpacked(file)
    text = None if content.startswith(_INLA_BINARY) else decode(content, file.name)
    try:
        links = _read_binary(content) if text is None else _read_text(text, suffix, ids)
    except DataError as error:
        *start, last = parts_of(error)
        cause = from_parts([*start, last.rstrip(".") if isinstance(last, str) else last])
        raise DataError(
            Message("{} is not a sound graph file: {}. Export it again.", file.name, cause)
        ) from None
    return links and relabel(links, ids, file.name)


def _read_text(text: str, suffix: str, ids: pd.Index | None) -> Links | None:
    text = re.sub(r"(?m)(^|\s)#(?!\w).*$|^#\w+ .*[a-z].*$", "", text)
    if re.search(r"(?i)\bnum\s*(=|<-)", text):
        return _read_geobugs(text)
    lines = [line.split() for line in text.split("\n") if line.strip()]
    if not lines:
        raise DataError("it holds nothing")
    top, body = lines[0], lines[1:]
    # GeoDa begins with 0, the number of areas, the map's name and its column of ids.
    geoda = top[0] == "0" and len(top) > 2 and not _NUMBER.fullmatch(top[-1])
    if suffix in (".gwt", ".kwt") or (geoda and body and len(body[0]) == 3 and suffix != ".gal"):
        return _read_gwt(lines, ids)
    if suffix == ".gal" or geoda:
        return _read_gal(lines)
    if len(body) == len(top) > 1 and all(len(line) == len(top) + 1 for line in body):
        # R's write.table puts no name above the names of a matrix's rows.
        names, *rows = ([word.strip('"') for word in line] for line in lines)
        name = _typed([row[0] for row in rows])
        return read_matrix(
            pd.DataFrame([row[1:] for row in rows], [name[row[0]] for row in rows], names), None
        )
    if not body and len(top) > 2 and _COUNT.fullmatch(top[0]):
        return _read_inla(top)
    if len(top) > 1 or not _COUNT.fullmatch(top[0]):
        return None
    # In a GAL file the neighbours are on the line after their count.
    if any(len(line) > 2 for line in body) or all(line[-1] == "0" for line in body):
        try:
            return _read_inla([word for line in lines for word in line])
        except DataError:
            if len(body) <= int(top[0]) or len(body[0]) != 2:
                raise
    return _read_gal(lines)


def _count(word: str) -> int:
    if not _COUNT.fullmatch(word):
        raise DataError(f"{quoted(word)} stands where a whole number belongs")
    return int(word)


def _records(words: list[str], n: int) -> dict[str, list[str]]:
    """Both GAL and INLA list each area, its number of neighbours, and the neighbours."""
    lists: dict[str, list[str]] = {}
    at = 0
    while at + 1 < len(words):
        area, size = words[at], _count(words[at + 1])
        if area in lists:
            raise DataError(f"area {area} is listed twice, or a count before it is wrong")
        lists[area], at = words[at + 2 : at + 2 + size], at + 2 + size
    if at != len(words) or len(lists) != n or n == 0:
        raise DataError(f"it announces {n:,} areas, but lists {len(lists):,} or is cut short")
    if unknown := {other for others in lists.values() for other in others} - set(lists):
        raise DataError(f"the neighbours {listing(sorted(unknown))} are not among its areas")
    return lists


def _number(word: str) -> float:
    if not _NUMBER.fullmatch(word):
        raise DataError(f"{quoted(word)} stands where a number belongs")
    return float(word)


def _announced(header: list[str]) -> int:
    """The number of areas, from the first line of a GAL or GWT file."""
    return _count(header[1] if len(header) > 1 else header[0])


def _typed(areas: list[str]) -> dict[str, int | str]:
    """Each label as a number, if all are plain whole numbers, or else as it is."""
    whole = all(re.fullmatch("0|[1-9][0-9]{0,14}", area) for area in areas)
    return {area: int(area) if whole else area for area in areas}


def _read_gal(lines: list[list[str]]) -> Links:
    lists = _records([word for line in lines[1:] for word in line], _announced(lines[0]))
    name = _typed(list(lists))
    return from_lists({name[a]: [name[b] for b in lists[a]] for a in lists}, "it")


def _read_gwt(lines: list[list[str]], ids: pd.Index | None) -> Links:
    """A line for each link: its two areas and its weight. An island has no line."""
    n, body = _announced(lines[0]), lines[1:]
    limits.check(n, limits.MAX_AREAS, "areas", "Merge them into larger ones.")
    if odd := [" ".join(line) for line in body if len(line) != 3]:
        raise DataError(f"the line {quoted(odd[0])} is not two areas and a weight")
    name = _typed([area for line in body for area in line[:2]])
    areas, notes = sorted(name.values(), key=labels.natural_order), []
    if len(areas) < n:
        areas = _with_islands(areas, n, ids)
        notes.append(f"The file has no line for {n - len(name):,} of its areas: these are islands.")
    if len(areas) != n:
        raise DataError(
            Message("it announces {:,} areas but names {:,}; `ids=` can add islands", n, len(name))
        )
    position = {area: i for i, area in enumerate(areas)}
    arcs = as_pairs([(position[name[a]], position[name[b]]) for a, b, _ in body])
    links = Links(labels.as_ids(areas, "it"), arcs, tuple(notes))
    return weighed(links, [_number(line[2]) for line in body], "the file")


def _with_islands(areas: list[int | str], n: int, ids: pd.Index | None) -> list[int | str]:
    """The areas of a GWT file, with those that the ids or its own numbering imply."""
    if ids is not None:
        found = labels.match(pd.Series(areas, dtype=object), ids)[0]
        if (found >= 0).all():
            return areas + ids.delete(found).tolist()
    numbers = range(n) if 0 in areas else range(1, n + 1)
    return list(numbers) if set(areas) <= set(numbers) else areas


def _read_inla(words: list[str]) -> Links:
    n = _count(words[0])
    lists = _records([str(_count(word)) for word in words[1:]], n)
    areas = sorted(map(int, lists))
    if areas[0] > 1 or areas[-1] != areas[0] + n - 1:
        raise DataError(f"its areas are not numbered from 1 to {n}")
    return from_lists({a: list(map(int, lists[str(a)])) for a in areas}, "it", numbered=True)


def _read_binary(content: bytes) -> Links:
    if len(content) % 4 or len(content) < 8:
        raise DataError("it begins as INLA's binary graphs do, but is cut short")
    return _read_inla(list(map(str, np.frombuffer(content, "<i4")[1:].tolist())))


def _read_geobugs(text: str) -> Links:
    def vectors(name: str) -> list[list[float]]:
        found = re.findall(rf"(?i)(?<![\w.]){name}\s*(?:=|<-)\s*c\s*\(([^()]*)\)", text)
        words = (each.replace(",", " ").split() for each in found)
        return [[_number(word.removesuffix("L")) for word in each] for each in words]

    def counts(name: str) -> list[int]:
        if len(found := vectors(name)) != 1:
            raise DataError(f"it needs one complete {name} = c(...)")
        return [_count(f"{number:.12g}") for number in found[0]]

    num, adj = counts("num"), counts("adj")
    if not num or sum(num) != len(adj):
        raise DataError(f"num adds up to {sum(num):,}, but adj has {len(adj):,} entries")
    if outside := [area for area in adj if not 1 <= area <= len(num)]:
        raise DataError(f"adj holds {listing(outside)}, but the areas are 1 to {len(num)}")
    lists = {i + 1: adj[end - num[i] : end] for i, end in enumerate(np.cumsum(num))}
    links = from_lists(lists, "it", numbered=True)
    for weights in vectors("(?:weights?|wei|wts?)")[:1]:
        if len(weights) != len(adj):
            raise DataError(f"it has {len(weights):,} weights, but adj has {len(adj):,} entries")
        links = weighed(links, weights, "the file")
    return links


def write(file: Path, format: str | None, ids: pd.Index, adjacency: csr_array) -> None:
    """Write a graph in the format that is named, or that the file's suffix implies."""
    format = format or _FORMATS.get(file.suffix.lower())
    format = one_of("format", format, ["gal", "inla", "geobugs", "csv"])
    lists = np.split(adjacency.indices, adjacency.indptr[1:-1])
    names = [str(name) for name in ids]
    if format == "gal":
        if odd := [name for name in names if re.search(r"\s|^#", name)]:
            raise DataError(
                f"GAL cannot hold ids with spaces, such as {listing(odd, 3)}. Use codes."
            )
        lines = [f"0 {len(ids)} areas id"]
        for name, others in zip(names, lists, strict=True):
            lines += [f"{name} {len(others)}", " ".join(names[j] for j in others)]
    elif format == "inla":
        rows = ([i + 1, len(others), *(others + 1)] for i, others in enumerate(lists))
        lines = [str(len(ids)), *(" ".join(map(str, row)) for row in rows)]
    elif format == "geobugs":
        num = ", ".join(str(len(others)) for others in lists)
        adj = ",\n".join(", ".join(map(str, others + 1)) for others in lists if len(others))
        lines = [f"list(num = c({num}),", f"adj = c(\n{adj}),", f"sumNumNeigh = {adjacency.nnz})"]
    else:
        # An island is written as its own neighbour, so that the file lists every area.
        # Quoting a label as ="..." stops a spreadsheet from running it as a formula.
        safe = [f'="{n.replace('"', '""')}"' if re.match(r"[=+@]|-\D", n) else n for n in names]
        pairs = [(i, j) for i, others in enumerate(lists) for j in others.tolist() or [i] if i <= j]
        buffer = io.StringIO()
        csv.writer(buffer, lineterminator="\n").writerows((safe[i], safe[j]) for i, j in pairs)
        lines = ["area_a,area_b", buffer.getvalue().removesuffix("\n")]
    with replacing(file.expanduser()) as temporary:
        temporary.write_text("\n".join(lines) + "\n", encoding="utf-8")
