"""A message keeps its Python and its cells apart from its English."""

import ast
import json
import pickle
import re
from pathlib import Path
from string import Formatter

import pandas as pd
import pytest

import diseasemap as dm
from diseasemap.data_schemas.identifiers import without_cells
from diseasemap.data_schemas.messages import Cells, Code, Message, discreet, in_full, joined

SOURCE = Path(dm.__file__).parent
# These hold settings, as a user writes them, and no Python.
SETTINGS = {"cli/calls.py", "cli/schema.py"}


def people(**changes):
    table = pd.DataFrame({"positive": [1, 0, 1], "examined": [2, 2, 2]}, ["Ann", "Bo", "Cy"])
    return table.assign(**changes)


def test_the_users_words_are_never_taken_for_python():
    message = Message("{!r} is {n:,} in `at={{{!r}: 1}}`.", "`a` {b}", "year", n=1000)
    assert message == "'`a` {b}' is 1,000 in at={'year': 1}."
    assert [part for part in message.parts if isinstance(part, Code)] == [Code("at={'year': 1}")]


@pytest.mark.parametrize(
    "lose", [str, "{}".format, lambda text: " ".join([text, ""]), lambda text: text[:], str.strip]
)
def test_a_message_that_loses_its_parts_loses_its_cells(lose):
    message = "It is " + Message("`x=` in {}", Cells("row 'Ann'", "a row")) + "."
    assert in_full(joined("", [message])) == "It is x= in row 'Ann'."
    assert in_full(lose(message)).strip() == "It is x= in a row."


def test_an_error_lists_its_faults_and_keeps_its_parts_in_another_process():
    with pytest.raises(dm.DataError) as caught:
        dm.Observations(people(positive=[1, 77, 88]), positive="positive", examined="examined")
    error = pickle.loads(pickle.dumps(caught.value))
    assert type(str(error)) is str
    assert "in rows 'Bo', 'Cy' of the table (by its index) (found 77, 88)" in str(error)
    (fault,) = error.faults
    assert (fault.column, fault.rows) == ("positive", ("Bo", "Cy"))
    assert fault.reason in str(error) and fault.remedy in str(error)
    assert Code('invalid="drop"') in error.message.parts
    for text in (discreet(error), discreet(f"Copied: {error}", [error])):
        assert "in some rows of the table." in text and not re.search("Bo|77", text)


def test_a_note_names_rows_to_their_owner_alone():
    with pytest.warns(dm.DataWarning, match="'Cy'"):
        table = people(x=[1.0, 1.01, 1.02], y=5.0)
        table = pd.concat([table.iloc[:2]] * 15 + [table.iloc[2:].assign(x=150.0)])
        table["y"] += [k / 100 for k in range(len(table))]
        survey = dm.PointSurvey(table, positive="positive", examined="examined", x="x", y="y")
    (note,) = pickle.loads(pickle.dumps(survey)).notes
    assert "'Cy'" in note
    assert "'Cy'" not in without_cells(note) + without_cells(f"Copied: {note}", survey)


def test_the_cells_in_an_old_files_notes_are_found():
    from diseasemap.fitting.storage.migration import migrated_notes

    where = "of the table (by its index)."
    shown = {
        f"No result in rows 'Ann', 'Bo' {where}": "No result in some rows of the table.",
        f"No result in rows 4, 5 and 2 more {where}": f"No result in rows 4, 5 and 2 more {where}",
        "It is cp1252, giving words like 'Zoé'. If not, say.": "It is cp1252. If not, say.",
        "It is odd (found 'Ann'). Mend it.": "It is odd. Mend it.",
    }
    notes = migrated_notes(shown)
    assert list(map(in_full, notes)) == list(shown)
    assert list(map(without_cells, notes)) == list(shown.values())


def faults_in(tree):
    """The lines of messages whose Python or cells are not parts."""
    done = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}  # docstrings
    for node in ast.walk(tree):
        if isinstance(node, ast.ExceptHandler) and "DataError" in ast.unparse(node.type):
            if node.name and re.search(rf"{{{node.name}}}|str\({node.name}\)", ast.unparse(node)):
                yield node.lineno
        elif isinstance(node, ast.Call) and ast.unparse(node.func) == "Message":
            done.add(template := node.args[0])
            if not (isinstance(template, ast.Constant) and is_sound(template.value, node)):
                yield node.lineno
        elif isinstance(node, ast.JoinedStr):
            done.update(node.values)
            text = "".join(v.value if isinstance(v, ast.Constant) else "x" for v in node.values)
            if is_message_with_python(text) or "name_rows(" in ast.unparse(node):
                yield node.lineno
        elif isinstance(node, ast.Constant) and node not in done:
            text = str(node.value)
            if is_message_with_python(text):
                yield node.lineno


def is_sound(template, call):
    pieces = template.split("`")
    fields = [name for _, name, _, _ in Formatter().parse(template) if name is not None]
    filled = fields.count("") == len(call.args) - 1
    named = set(fields) - {""} == {keyword.arg for keyword in call.keywords}
    return len(pieces) % 2 and filled and named and not holds_python(" ".join(pieces[::2]))


def is_message_with_python(text):
    is_english = re.search(r"[A-Za-z]{2} [a-z]{2}", text) and not re.search(r"<\w|\\", text)
    return is_english and holds_python(text)


def holds_python(text):
    return re.search(r"\bdm\.\w|(?<![\w+-])[a-z_]\w*=(?!=)", text)


@pytest.mark.parametrize(
    ("source", "faulty"),
    [
        ('x = "Give the time= too."', True),
        ('x = f"{name}= must be whole."', True),
        ('x = Message("Use `crs=` or dm.fit.")', True),
        ('x = Message(f"Use `crs=` for {name}.")', True),
        ('x = Message("Use `crs=` for {}.")', True),
        ('x = f"It is blank in {name_rows(table, blank)}."', True),
        ('try: f()\nexcept DataError as error: warn(f"Left out. {error}")', True),
        ('x = Message("Use `crs=` for {}.", name)', False),
    ],
)
def test_the_search_of_the_source_finds_each_kind_of_slip(source, faulty):
    assert any(faults_in(ast.parse(source))) == faulty


def test_all_python_and_all_labels_in_messages_are_parts():
    files = {file.relative_to(SOURCE).as_posix(): file for file in SOURCE.rglob("*.py")}
    faults = [
        f"{name}:{line}"
        for name in sorted(files.keys() - SETTINGS)
        for line in faults_in(ast.parse(files[name].read_text(encoding="utf-8")))
    ]
    assert not faults


def test_a_saved_message_keeps_its_parts():
    from diseasemap.fitting.storage.values import decode, encode

    message = Message("`x=` in {}.", Cells("row 'Ann'", "a row"))
    assert decode(json.loads(json.dumps(encode([in_full(message)]))))[0].parts == message.parts
    assert "Ann" not in json.dumps(encode(without_cells(in_full(message))))
