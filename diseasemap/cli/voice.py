"""What the command says on the standard error, in the words of its settings file."""

import sys
from typing import Any

from ..data_schemas.messages import discreet
from .remedies import Remedies


class Voice:
    """Until it has `remedies`, it repeats messages as they are.

    `warned` lists the package's warnings so far, which the report's reader must see too.
    Unless it is to ``disclose``, it quotes no cell in a warning, nor in an error if the rows may
    be ``people``.
    """

    def __init__(self) -> None:
        self.remedies: Remedies | None = None
        self.warned: list[str] = []
        self.disclose, self.people = False, False

    def reword(self, text: str, section: str | None = None) -> str:
        return self.remedies.reword(text, section) if self.remedies else text

    def say(self, message: str, error: BaseException | None = None) -> None:
        print(message, *getattr(error, "__notes__", []), sep="\n", file=sys.stderr)

    def warn(self, message: Warning | str, category: type, *_: object, **__: object) -> None:
        """Stands in for ``warnings.showwarning``."""
        ours = category.__module__.startswith("diseasemap.")
        text = self.reword(self._discreet(message, sys.exception())) if ours else str(message)
        if text not in self.warned:
            self.warned += [text] * ours
            self.say(f"Warning: {text}")

    def fail(self, error: Exception) -> None:
        section = getattr(error, "section", None)
        text = self.reword(
            self._discreet(error, error.__context__) if self.people else str(error), section
        )
        where = f" in [{section}]" if section and not text.startswith("[") else ""
        self.say(f"Error{where}: {text}", error)

    def _discreet(self, text: object, cause: object) -> str:
        return str(text) if self.disclose else discreet(text, [cause])

    def describe_data(self, name: str, facts: list[tuple[str, str]]) -> str:
        width = max(len(heading) for heading, _ in facts)
        lines = (f"  {k:<{width}}  {self.reword(v) if k == 'note' else v}" for k, v in facts)
        return "\n".join([name, *lines])

    def describe(self, part: Any) -> str:
        """A graph, a grid or a model as it prints. Only its notes hold remedies."""
        text = str(part)
        for note in getattr(part, "notes", ()):
            text = text.replace(note, self.reword(note))
        return text
