"""Colour scales, all safe for colour-blind readers, and their colour bars."""

import re
from dataclasses import dataclass
from typing import Any, Literal

import matplotlib as mpl
import numpy as np
from matplotlib import colors, ticker
from matplotlib.cm import ScalarMappable

from ...data_schemas import DataError
from ...data_schemas.words import Words, multiplier
from ...models import Model
from .._numbers import number
from .._quantities import PROBABILITY_BREAKS
from .._words import per_phrase, spoken
from ._style import capitalised, plain, uncapitalised

Kind = Literal["amount", "spread", "ratio", "difference", "probability"]
_RATE = re.compile(
    "(?P<before>observed |)((?P<people>cases per person)|(cases|count) per unit of .+?)"
    "(?P<after> over all visits|)"
)
_SKEWED = 8  # times the median: past it, a few high rates would leave all others one colour
_COLOURS = {
    "amount": "YlOrRd",
    "spread": "Purples",
    "ratio": "RdBu_r",
    "difference": "RdBu_r",
    "probability": "PuOr_r",
}


@dataclass(frozen=True)
class Scale:
    """What values mean: a ratio is centred on 1, a difference on 0."""

    label: str
    kind: Kind = "amount"
    factor: float = 1  # from values to the label's units, such as 100 for per cent
    is_rate: bool = False
    centre: float = 1  # of a ratio: the value that is white

    @classmethod
    def of(cls, quantity: str, values: Any, words: Words | None = None) -> "Scale":
        """The scale of a quantity that `predict` names."""
        if quantity.startswith("change in "):
            if "prevalence" in quantity:
                return cls(f"{capitalised(quantity)} (percentage points)", "difference", 100)
            base = cls.of(quantity.removeprefix("change in "), values, words)
            return cls(f"Change in {uncapitalised(base.label)}", "difference", base.factor)
        if quantity == "relative risk":
            return cls("Relative risk", "ratio")
        words, rate = spoken(words or Words()), _RATE.fullmatch(quantity)
        if rate and (words.per or rate["people"]):
            known = np.abs(np.asarray(values, float))
            known = known[np.isfinite(known)]
            per = words.per or multiplier(known.mean() if known.size else 0)
            units = f"{words.cases} {per_phrase(per, words.denominator)}"
            return cls(
                capitalised(rate["before"] + units + rate["after"]), factor=per, is_rate=True
            )
        if "prevalence" in quantity and not rate:
            return cls(f"{capitalised(quantity)} (%)", factor=100)
        return cls(capitalised(quantity))

    @classmethod
    def of_model(cls, model: Model, values: Any = ()) -> "Scale":
        """The scale of what a model predicts."""
        return cls.of(model.quantity.name, values, model.data.outcome.quantity.words)

    def show(self, value: float) -> str:
        """One value with its units."""
        text = number(float(f"{value * self.factor:.3g}"))
        if self.label.endswith("(%)"):
            return f"{text}%"
        return text if self.factor == 1 else f"{text} per {self.factor:,}"

    def colours(
        self, values: np.ndarray, limits: tuple[float, float] | None = None, cmap: Any = None
    ) -> ScalarMappable:
        """One mapping from value to colour, for all panels of a picture."""
        if limits is not None and not limits[0] < limits[1]:
            raise DataError(f"limits={limits} must be (low, high), with low below high.")
        palette = mpl.colormaps.get_cmap(cmap or _COLOURS[self.kind])
        if self.kind == "probability" and limits is None:
            # Without its darkest ends, hatching and borders stay visible.
            classes = palette(np.linspace(0.15, 0.9, len(PROBABILITY_BREAKS) - 1))
            norm = colors.BoundaryNorm(PROBABILITY_BREAKS, len(classes), clip=True)
            return ScalarMappable(norm, colors.ListedColormap(classes))
        return ScalarMappable(self._norm(values[np.isfinite(values)], limits), palette)

    def _norm(self, values: np.ndarray, limits: tuple[float, float] | None) -> colors.Normalize:
        if self.kind == "ratio":
            reach = np.abs(np.log(values[values > 0] / self.centre)).max(initial=1e-3)
            low, high = limits or (self.centre * np.exp(-reach), self.centre * np.exp(reach))
            if not 0 < low < self.centre < high:
                raise DataError(f"limits={limits} of a ratio must be positive, either side of 1.")
            # Halving and doubling look equally strong, and the centre is white whatever the limits.
            logs, places = np.log([low, self.centre, high]), [0.0, 0.5, 1.0]
            forward = lambda v: np.interp(np.log(np.maximum(v, low)), logs, places)  # noqa: E731
            inverse = lambda p: np.exp(np.interp(p, places, logs))  # noqa: E731
            return colors.FuncNorm((forward, inverse), low, high)
        if self.kind == "difference":
            reach = np.abs(values).max(initial=0) or 1.0
            low, high = limits or (-reach, reach)
            if low < 0 < high:
                return colors.TwoSlopeNorm(0, low, high)
        skewed = values.size and values.max() > _SKEWED * np.median(values) > 0 <= values.min()
        if self.is_rate and self.kind == "amount" and limits is None and skewed:
            least = max(values[values > 0].min(), np.median(values) / _SKEWED)
            return colors.LogNorm(least, values.max(), clip=True)
        low, high = limits or ((values.min(), values.max()) if values.size else (0, 1))
        return colors.Normalize(low, high if high > low else low + (abs(low) or 1))

    def add_bar(self, colours: ScalarMappable, values: np.ndarray, axes: np.ndarray) -> None:
        """Draw the colour bar, with an arrow at an end that some values pass."""
        low, high = np.array(colours.get_clim(), float)
        slack = 1e-9 * (high - low)
        beyond = int((values < low - slack).any()) + 2 * int((values > high + slack).any())
        extend = ("neither", "min", "max", "both")[beyond]
        shrink = 0.9 if len(axes) == 1 else 0.7
        aspect = max(20, 5 * shrink * axes[0].figure.get_figheight())  # at most 0.2 inch wide
        bar = axes[0].figure.colorbar(
            colours, ax=list(axes), extend=extend, shrink=shrink, aspect=aspect, pad=0.02
        )
        bar.set_label(plain(self.label, 30))
        if self.kind == "ratio":
            bar.set_ticks(ratio_ticks(low, high))
            bar.minorticks_off()
        elif isinstance(colours.norm, colors.LogNorm):
            bar.locator = ticker.LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,))
            bar.minorticks_off()
        bar.formatter = ticker.FuncFormatter(lambda value, _: number(value * self.factor))


def ratio_ticks(low: float, high: float) -> list[float]:
    """Up to about seven round ticks on a logarithmic scale that includes 1."""
    if high / low < 4:
        ticks = np.array(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(low, high))
    else:
        base = 2.0 if high / low < 300 else 10.0
        step = int(np.ceil(np.log(high / low) / np.log(base) / 7))
        ticks = base ** (step * np.arange(-7.0, 8.0))
    return [float(tick) for tick in ticks if low <= tick <= high]
