"""Only until cli/ imports these from `catalogue` and `disclosure`."""

from ..disclosure import shown_forecast
from .catalogue import Entry

__all__ = ["Entry", "shown_forecast"]
