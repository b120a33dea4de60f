"""What every data object shares: it cannot be changed, and it describes itself."""

from copy import copy
from functools import cached_property
from html import escape
from typing import Self

import numpy as np

from .messages import in_full
from .printing import printable


class Frozen:
    """An object whose attributes are set once and whose arrays are read-only."""

    notes: tuple[str, ...] = ()

    def _set(self, **attributes: object) -> None:
        for name, value in attributes.items():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
            self.__dict__[name] = value
        if "notes" in attributes:
            self.__dict__["notes"] = tuple(map(in_full, self.notes))

    def _with(self, **attributes: object) -> Self:
        changed = copy(self)
        changed._set(**attributes)
        return changed

    def __getstate__(self) -> dict[str, object]:
        """What was worked out from the attributes would not hold for a changed copy."""
        kind = type(self)
        derived = [k for k in vars(self) if isinstance(getattr(kind, k, None), cached_property)]
        return {name: value for name, value in vars(self).items() if name not in derived}

    def __setstate__(self, state: dict[str, object]) -> None:
        self._set(**state)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"A {type(self).__name__} cannot be changed. Build a new one.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def _facts(self) -> dict[str, str]:
        """The lines of this object's description."""
        raise NotImplementedError

    def __repr__(self) -> str:
        lines = description(self)
        width = max(len(name) for name, _ in lines)
        body = (f"  {name:<{width}}  {text}" for name, text in lines)
        return printable("\n".join([type(self).__name__, *body]))

    def _repr_html_(self) -> str:
        left = 'style="text-align:left"'
        rows = "".join(
            f"<tr><th {left}>{escape(name)}</th><td {left}>{escape(text)}</td></tr>"
            for name, text in description(self)
        )
        return f"<table><caption {left}><b>{type(self).__name__}</b></caption>{rows}</table>"


def description(data: Frozen) -> list[tuple[str, str]]:
    """The headings and texts that printing it shows."""
    return [*data._facts().items(), *(("note", note) for note in data.notes)]
