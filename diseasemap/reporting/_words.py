"""Only until cli/ imports these from `units`."""

from .units import reworded, rewording, speaking, words_of

__all__ = ["reworded", "rewording", "speaking", "words_of"]
