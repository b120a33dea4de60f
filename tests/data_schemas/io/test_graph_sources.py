"""Weights, flags, matrices and graph files, all of which describe the areas A to E."""

import contextlib
import gzip
import struct
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy import sparse

import diseasemap as dm

IDS = list("ABCDE")
LINKS = {"AB", "BC", "BD"}  # E is an island
W = np.zeros((5, 5), dtype=int)
W[1, [0, 2, 3]] = W[[0, 2, 3], 1] = 1
TABLE = pd.DataFrame(W, IDS, IDS)
PAIRS = pd.DataFrame({"from": list("AABBD"), "to": list("BCCDE")})
FLAGS = [1, 0, 1, 1, 0]
INLA = [5, 1, 1, 2, 2, 3, 1, 3, 4, 3, 1, 2, 4, 1, 2, 5, 0]
BINARY = struct.pack(f"<{len(INLA) + 1}i", -1, *INLA)
BUGS = "list(num = c(1, 3, 1, 1, 0), adj = c(2, 1, 3, 4, 2, 2), weights = c({}))"
GWT = "0 5 my map code\nA B 2.5\nB A 2.5\nB C 1\nC B 1\nB D 1e1\nD B 1e1\n"


def links(graph):
    assert graph.ids.tolist() == IDS
    return {"".join(sorted(pair)) for pair in graph.edges.to_numpy()}


def notes_on_weights(graph):
    return [note for note in graph.notes if "not used" in note.lower()]


@pytest.mark.parametrize("name", ["Weight", "w", "adjacent", "is_neighbour", "queen_weights"])
@pytest.mark.parametrize("spell", [int, bool, ["no", "Yes"].__getitem__])
@pytest.mark.parametrize("ends", [["from", "to"], ["i", "j"]])
def test_a_flag_of_zero_is_no_link_and_loses_no_area(name, spell, ends):
    table = PAIRS.set_axis(ends, axis=1).assign(**{name: list(map(spell, FLAGS))})
    graph = dm.Neighbours.from_edges(table)
    assert links(graph) == LINKS and not notes_on_weights(graph)


@pytest.mark.parametrize(
    ("column", "cause"),
    [
        ({"same_province": FLAGS}, "'same_province' is 0 or false in rows 1, 4"),
        ({"weight": [1, None, 1, 1, 0]}, "'weight' is blank or not a number in row 1"),
        ({"weight": [1, -99, 1, 1, 0]}, "negative: A to C"),
    ],
)
def test_a_doubtful_flag_is_refused(column, cause):
    with pytest.raises(dm.DataError, match=cause):
        dm.Neighbours.from_edges(PAIRS.assign(**column))


@pytest.mark.parametrize("column", [{"id": [3, 0, 1, 9, 2]}, {"k": range(5)}, {"distance": FLAGS}])
def test_other_zeros_are_refused_until_only_the_pairs_are_given(column):
    table = PAIRS.assign(**column)
    with pytest.raises(dm.DataError, match=r"is 0 or false.*table\[\['from', 'to'\]\]"):
        dm.Neighbours.from_edges(table)
    assert len(dm.Neighbours.from_edges(table[["from", "to"]]).edges) == 5


def test_a_column_of_neighbours_is_no_flag():
    with pytest.raises(dm.DataError, match="needs two columns"):
        dm.Neighbours.from_edges({"row": [1, 2], "area": [11, 12], "neighbour": [12, 13]})


def test_a_link_that_is_denied_the_other_way_is_a_warning():
    with pytest.warns(dm.DataWarning, match="one way only"):
        dm.Neighbours.from_edges({"from": list("ABB"), "to": list("BAC"), "weight": [1, 0, 1]})


def test_unequal_weights_bring_a_note_from_every_source(write):
    from libpysal.graph import Graph

    unequal = W * np.add.outer(range(5), range(5))
    graphs = [
        dm.Neighbours.from_edges(PAIRS.assign(weight=[0.5, 0, 3, 1, 0])),
        dm.Neighbours.from_edges(PAIRS.assign(km=[5, 0, 3, 1, 0]).query("km > 0"), IDS),
        dm.Neighbours.from_matrix(unequal, IDS),
        dm.Neighbours.from_libpysal(Graph.from_sparse(sparse.csr_array(unequal), IDS)),
        dm.Neighbours.read(write(BUGS.format("1, 1, .5, 2, .5, 2"), "g.txt"), IDS),
        dm.Neighbours.read(write(GWT, "g.gwt"), IDS),
    ]
    assert all(links(graph) == LINKS and notes_on_weights(graph) for graph in graphs)


@pytest.mark.parametrize(
    "matrix",
    [
        TABLE,
        TABLE[list("DBEAC")],
        TABLE.loc[list("CEABD")],
        TABLE.rename_axis("code").reset_index(),
        TABLE.reset_index(drop=True),
        TABLE.set_axis([f"V{k}" for k in range(1, 6)], axis=1),
        TABLE.astype(bool),
        TABLE.where(np.tri(5, k=-1, dtype=bool)),
        pd.DataFrame(W),
        W.tolist(),
        W + np.eye(5),
        np.triu(W),
        W / np.maximum(W.sum(axis=1, keepdims=True), 1),
        np.diag(W.sum(axis=1)) - W,
        sparse.csr_matrix(W),
        sparse.coo_array(([1, 1, 1, 0], ([0, 1, 1, 3], [1, 2, 3, 4])), shape=(5, 5)),
    ],
)
def test_a_matrix_in_any_form(matrix):
    assert links(dm.Neighbours.from_matrix(matrix, IDS)) == LINKS


def test_a_matrix_that_is_possible_but_unlikely_is_never_taken_silently():
    with pytest.warns(dm.DataWarning, match=r"one way only \(E to A\)"):
        graph = dm.Neighbours.from_matrix(TABLE.assign(A=[0, 1, 0, 0, 1]))
    assert links(graph) == LINKS | {"AE"}
    with pytest.raises(dm.DataError, match="every area to every other"):
        dm.Neighbours.from_matrix(abs(np.subtract.outer(range(5), range(5))))


@pytest.mark.parametrize(
    ("matrix", "cause"),
    [
        (W[:3], r"shape \(3, 5\)"),
        (W[:4, :4], "4 areas, but 5 ids"),
        (TABLE.rename(columns={"E": "F"}), "rows 'E' but the columns 'F'"),
        (TABLE.assign(C=[0, None, 0, 0, 0]), "no usable weight in the matrix for B to C"),
        (TABLE.assign(C=[0, "one", 0, 0, 0]), "'one' in the rows of 'B'"),
        (TABLE.where(TABLE > 0), "no usable weight.*0 for none"),
        ([[0, 1], [1]], "square table"),
    ],
)
def test_a_faulty_matrix_is_refused(matrix, cause):
    with pytest.raises(dm.DataError, match=cause):
        dm.Neighbours.from_matrix(matrix, IDS)


@pytest.mark.parametrize("ids", [IDS, [1, 2, 3, 4, 5], ["01", "02", "10", "11", "20"]])
@pytest.mark.parametrize(
    "save",
    [
        lambda table: table.to_csv(),
        lambda table: table.iloc[::-1].to_csv(index_label="code", sep=";"),
        lambda table: table.to_csv(index=False),
        lambda table: table.to_csv(header=False),
        lambda table: table.to_csv(header=False, index=False, sep=" "),
        lambda table: table.to_csv(index_label=False, sep=" "),  # as R's write.table does
        lambda table: table.to_csv(index_label=False),
        lambda table: table.rename(columns=lambda c: c if c in IDS else f"X{c}").to_csv(),
    ],
)
def test_a_matrix_in_a_file(save, ids, write):
    path = write(save(pd.DataFrame(W, ids, ids)), "graph.txt")
    for read in (dm.Neighbours.read, dm.Neighbours.from_matrix):
        np.testing.assert_array_equal(read(path, ids).adjacency.toarray(), W)


@pytest.mark.parametrize(
    "text",
    [
        "0,1\n1,2\n",
        "from,to,weight\n0,1,1\n1,2,1\n0,2,0\n",
        "0,1,0\n1,0,1\n0,1,0\n",
        "0,1,1\n1,2,1\n0,2,0\n",
    ],
)
def test_short_lists_of_pairs_and_small_matrices_are_told_apart(text, write):
    assert dm.Neighbours.read(write(text)).pairs.tolist() == [[0, 1], [1, 2]]


FILES = [
    ("g.dat", BINARY),
    ("g.graph", gzip.compress(BINARY, mtime=0)),
    ("g.dat", " ".join(map(str, INLA))),
    ("g.txt", "list(num=c(1.0E+00, 3.00000E+00, 1., 1L, 0), adj=c(2, 1e0, 3, 4, 2, 2))"),
    ("g.txt", "num <- c(2, 3, 1, 1, 1); adj <- c(2,5,1,3,4,2,2,1); weights <- c(1,0,1,1,1,1,1,0)"),
    ("g.txt", GWT),
    ("g.gwt", "5\n1 2 1\n2 1 1\n2 3 1\n3 2 1\n2 4 1\n4 2 1\n"),
    ("g.gal", "0 5 my map code\nA 1\nB\nB 3\nA C D\nC 1\nB\nD 1\nB\nE 0\n\n"),
    ("g.csv", "A,B,1\nA,C,0\nB,C,1\nB,D,1\n"),
    ("g.csv", PAIRS.assign(weight=FLAGS).to_csv()),
    ("g.csv", PAIRS.iloc[[3, 0, 2]].to_csv()),
    ("g.csv", TABLE.to_csv()),
]


@pytest.mark.parametrize(("name", "content"), FILES)
def test_graph_files(name, content, write):
    assert links(dm.Neighbours.read(write(content, name), IDS)) == LINKS


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("g.dat", BINARY[:-8], "cut short"),
        ("g.dat", BINARY[:-1], "cut short"),
        ("g.txt", BUGS.format("1, 1"), "2 weights"),
        ("g.txt", "list(num = c(1, 1), adj = c(2, 1.5E+00))", "whole number"),
        ("g.csv", "to,weight\nA,1\nB,0.5\n", "needs two columns"),
        ("g.csv", "from,to\nA,Dassa\nDassa.,B\n", "one area spelt two ways"),
        ("g.csv", "A,B\n", "add a row of names"),
        ("g.gwt", GWT, "announces 5 areas but names 4"),
    ],
)
def test_faulty_graph_files(name, content, cause, write):
    with pytest.raises(dm.DataError, match=cause):
        dm.Neighbours.read(write(content, name))


def test_a_gwt_file_that_libpysal_wrote(tmp_path):
    import libpysal

    lattice = libpysal.weights.lat2W(3, 4)
    with contextlib.closing(libpysal.io.open(str(tmp_path / "g.gwt"), "w")) as file:
        file.write(lattice)
    graph = dm.Neighbours.read(tmp_path / "g.gwt")
    np.testing.assert_array_equal(graph.adjacency.toarray(), lattice.full()[0])


PIECES = [*'0159AB ,;\n\t"#()-.', "e9", "1e999", "999999999", "weight", "c(", "²", "\0"]
EDITS = st.tuples(
    st.floats(0, 1),
    st.integers(0, 20),
    st.lists(st.sampled_from(PIECES), max_size=4).map("".join).map(str.encode)
    | st.binary(max_size=4),
)


@pytest.mark.parametrize("examples", [60, pytest.param(1_500, marks=pytest.mark.slow)])
def test_any_file_gives_a_graph_or_a_data_error(examples, write):
    @settings(
        max_examples=examples, derandomize=True, deadline=None, database=None,
        suppress_health_check=list(HealthCheck),
    )  # fmt: skip
    @given(st.sampled_from(FILES), st.lists(EDITS, max_size=3), st.sampled_from([None, IDS]))
    def check(file, edits, ids):
        name, content = file[0], file[1].encode() if isinstance(file[1], str) else file[1]
        for where, cut, piece in edits:
            at = int(where * len(content))
            content = content[:at] + piece + content[at + cut :]
        with contextlib.suppress(dm.DataError), warnings.catch_warnings(action="ignore"):
            graph = dm.Neighbours.read(write(content, name), ids)
            assert graph.ids.is_unique and set(graph.pairs.ravel()) <= set(range(len(graph)))

    check()
