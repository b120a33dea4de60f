"""What terms and families share: they are frozen, and print as they were typed."""

from dataclasses import MISSING, dataclass, fields


@dataclass(frozen=True, repr=False)
class Specification:
    def __repr__(self) -> str:
        shown = []
        for part in sorted(fields(self), key=lambda part: bool(part.kw_only)):
            value = getattr(self, part.name)
            if part.default is MISSING:
                shown.append(f"{part.name}={_brief(value)}" if part.kw_only else _brief(value))
            elif _brief(value) != _brief(part.default):
                shown.append(f"{part.name}={_brief(value)}")
        return f"{type(self).__name__}({', '.join(shown)})"


def _brief(value: object) -> str:
    shape = () if hasattr(value, "owner") else getattr(value, "shape", ())
    return f"<{' by '.join(map(str, shape))}>" if shape else repr(value)
