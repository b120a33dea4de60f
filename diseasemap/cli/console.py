"""What the command says, in the words of its settings file."""

import sys
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from ..data_schemas.frozen import Frozen
from ..data_schemas.messages import discreet, from_parts, in_full, parts_of
from .remedies import Remedies

if TYPE_CHECKING:  # it imports PyMC, which takes seconds
    from ..models import Model


class Console:
    """Until it has `remedies`, it leaves a message's Python as it is.

    `warned` lists the package's warnings so far, which the report's reader must see too.
    Unless it is to ``disclose``, it quotes no cell in a warning, nor in an error if the rows may
    be ``people``.
    """

    def __init__(self) -> None:
        self.remedies: Remedies | None = None
        self.warned: list[str] = []
        self.disclose, self.people = False, False

    def reword(self, message: object, section: str | None = None) -> str:
        if self.remedies:
            text = self.remedies.reword(message, section)
        else:
            text = from_parts(parts_of(message))
        return in_full(text) if self.disclose else text

    def say(self, message: str, error: BaseException | None = None) -> None:
        print(message, *getattr(error, "__notes__", []), sep="\n", file=sys.stderr)

    def warn(self, message: Warning | str, category: type, *_: object, **__: object) -> None:
        """Stands in for ``warnings.showwarning``."""
        if not category.__module__.startswith("diseasemap."):
            self.say(f"Warning: {message}")
            return
        text = self.reword(message)
        if not self.disclose:
            text = discreet(text, _chain(sys.exception()))
        if text not in self.warned:
            self.warned.append(text)
            self.say(f"Warning: {text}")

    def fail(self, error: Exception) -> None:
        section = getattr(error, "section", None)
        text = self.reword(error, section)
        text = discreet(text, _chain(error)) if self.people and not self.disclose else in_full(text)
        where = f" in [{section}]" if section and not text.startswith("[") else ""
        if outcome := getattr(error, "outcome", None):
            where += f" for the outcome {outcome!r}"
        self.say(f"Error{where}: {text}", error)

    def describe_data(self, name: str, facts: list[tuple[str, str]]) -> str:
        width = max(len(heading) for heading, _ in facts)
        lines = (f"  {heading:<{width}}  {self.reword(text)}" for heading, text in facts)
        return "\n".join([name, *lines])

    def describe(self, part: "Frozen | Model") -> str:
        """A graph, a grid or a model as it prints. Only its notes hold remedies."""
        notes = tuple(map(self.reword, part.notes))
        if isinstance(part, Frozen):
            return str(part._with(notes=notes))
        return str(replace(part, notes=notes))


def of_outcome(name: str, text: str) -> str:
    """The text after the name of its outcome, if there are several."""
    return f"{name}: " + text if name else text


def _chain(error: BaseException | None) -> Iterator[BaseException]:
    """An error, and those that led to it, whose text a message may have copied."""
    while error is not None:
        yield error
        error = error.__context__
