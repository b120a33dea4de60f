"""One finding about a fit, and what a term or a family is given to make one."""

from dataclasses import dataclass

import xarray as xr

from ..data_schemas.printing import printable
from .draws import Draws


@dataclass(frozen=True)
class Check:
    """One finding. ``advice`` is about the model, and never changes ``Fit.converged``."""

    name: str
    passed: bool
    message: str
    remedy: str
    advice: bool = False

    @property
    def _verdict(self) -> str:
        return "ok" if self.passed else "advice" if self.advice else "FAILED"

    @property
    def _text(self) -> str:
        return self.message if self.passed else self.message + " " + self.remedy

    def __str__(self) -> str:
        return printable(f"[{self._verdict}] {self.name}: {self._text}")


@dataclass(frozen=True)
class Evidence:
    """A fit's draws, and whether its counts scatter more than the model allows."""

    draws: Draws
    overdispersed: bool

    @property
    def posterior(self) -> xr.Dataset:
        return self.draws.posterior
