"""Write the commented settings file that a user starts from."""

import json
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from ..data_schemas.io.atomic import replacing
from .schema import ANY_NAME, MODELS, Schema, Section, Setting
from .settings import GUESS

# Beside guesses, these examples are switched off, since they name nothing of the user's.
_OF_THE_USER = ("data", "map", "covariates")
_HEADING = """\
# An analysis with diseasemap. A line that starts with # is off: remove the # to use it.
# {task}
# Paths start from this file's folder, and use / also on Windows.
#
#   diseasemap check {file}
#   diseasemap run {file} --out results
"""
_TO_FILL = "Put in your own files and columns."
_TO_CONFIRM = (
    "Read each line that is marked as a guess. Remove its first # to confirm it, or delete the "
    "line."
)


@dataclass
class Guesses:
    """By section and setting, a value and a remark. One that starts with GUESS is to confirm."""

    model: str
    kind: str
    lines: dict[tuple[str, str], tuple[object, str]] = field(default_factory=dict)

    def know(self, section: str, key: str, value: object) -> None:
        self.lines[section, key] = value, ""

    def suggest(self, section: str, key: str, value: object, why: str) -> None:
        self.lines[section, key] = value, f"{GUESS} {why}"

    def offer(self, section: str, key: str, value: object, remark: str) -> None:
        """An example that the user may leave off."""
        self.lines[section, key] = value, f"# {remark}"


def write_template(file: Path, model: str, guesses: Guesses | None) -> None:
    schema = Schema(model, guesses.kind if guesses else MODELS[model] or "areas")
    lines = [_HEADING.format(task=_TO_CONFIRM if guesses else _TO_FILL, file=file.name)]
    for section in schema.values():
        if own := list(_settings(section, schema, guesses, file.parent)):
            remarks = [f"# {line}" for line in section.comment.splitlines()]
            lines += [f"[{section.name}]", *remarks, *own, ""]
    with replacing(file) as temporary:
        temporary.write_text("\n".join(lines), encoding="utf-8")


def _settings(
    section: Section, schema: Schema, guesses: Guesses | None, folder: Path
) -> Iterator[str]:
    """The guesses go first, in place of their examples."""
    known = guesses.lines if guesses else {}
    for (where, name), (value, remark) in known.items():
        if where == section.name:
            yield _line(f"{_key(name)} = {_toml(value, folder)}", not remark, remark)
    for setting in section.settings:
        if not (line := _example(setting, schema)):
            continue
        if (section.name, line.partition(" = ")[0]) in known:
            continue
        invented = guesses and (section.name in _OF_THE_USER or setting.name in _OF_THE_USER)
        comment, *below = setting.comment.split("\n")
        yield _line(line, schema.is_among(setting.on) and not invented, comment and f"# {comment}")
        yield from (f"# {each}" for each in below)


def _example(setting: Setting, schema: Schema) -> str:
    """Its line for this model, or "" if the template omits it."""
    example = setting.example
    if not isinstance(example, str):
        example = next((text for takers, text in example.items() if schema.is_among(takers)), "")
    return f"{setting.name} = {example}" if example and setting.name != ANY_NAME else example


def _line(setting: str, on: bool, remark: str) -> str:
    text = setting if on else f"# {setting}"
    return f"{text:<27} {' '.join(remark.split())}".rstrip()


def _key(name: str) -> str:
    return name if re.fullmatch(r"\w+", name, re.ASCII) else json.dumps(name, ensure_ascii=False)


def _toml(value: object, folder: Path) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(k)} = {_toml(v, folder)}" for k, v in value.items()) + " }"
    if isinstance(value, Path):
        value = _from(folder.resolve(), value.parent.resolve() / value.name).as_posix()
    return json.dumps(value, ensure_ascii=False)


def _from(folder: Path, file: Path) -> Path:
    """A relative path if the file is near, so that the two can be moved together."""
    return Path(os.path.relpath(file, folder)) if file.is_relative_to(folder.parent) else file
