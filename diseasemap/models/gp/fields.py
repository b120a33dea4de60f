"""The ways to carry a Gaussian process over survey sites."""

from dataclasses import KW_ONLY, dataclass
from numbers import Integral

import numpy as np

from ...data_schemas import Data, DataError, Locations, Observations, as_table
from ...data_schemas.limits import check_dense_sites
from ...data_schemas.messages import Message
from ...data_schemas.sources import TableSource
from ...data_schemas.validation.options import one_of, require
from ..subset import choose_knots
from .kernels import KERNELS, Kernel
from .placed import AtKnots, AtNeighbours, AtSites, PlacedField

MAX_NEIGHBOURS = 100


@dataclass(frozen=True, kw_only=True)
class Exact:
    """The full Gaussian process at every site. Its cost grows with the cube of their number.

    Parameters
    ----------
    kernel : {"exponential", "matern32", "matern52"}
        The correlation function. The Matérn kernels use chordal distance.

    Examples
    --------
    >>> model = dm.village_logit(survey, field=dm.Exact(kernel="matern32"))  # doctest: +SKIP
    """

    kernel: str = "exponential"

    def _place(self, data: Data, design: np.ndarray, kernel: Kernel) -> PlacedField:
        check_dense_sites(len(sites_of(data)))
        return AtSites(sites_of(data), kernel)


@dataclass(frozen=True, eq=False)
class Knots:
    """A predictive process: the field at a few knots, projected to everywhere else.

    Parameters
    ----------
    knots : int, table or None
        How many sites to draw as knots, by the cube method; or a table of places with the
        survey's coordinate columns; or None to choose the number by comparing variograms.
    seed : int or None
        Seeds the draw. None chooses a seed, once.
    kernel : {"exponential", "matern32", "matern52"}
        The correlation function.

    Examples
    --------
    >>> model = dm.subset_gp(survey, field=dm.Knots(100, seed=3))  # doctest: +SKIP
    """

    knots: int | TableSource | Locations | np.ndarray | None = None
    _: KW_ONLY
    seed: int = 0
    kernel: str = "exponential"

    def __post_init__(self) -> None:
        if not isinstance(self.seed, Integral):  # or else each process would draw other knots
            object.__setattr__(self, "seed", int(np.random.default_rng(self.seed).integers(2**31)))

    def _place(self, data: Data, design: np.ndarray, kernel: Kernel) -> PlacedField:
        if not isinstance(data, Observations):
            raise DataError(
                Message("Knots are chosen among a survey's sites. Here, use `dm.Vecchia()`.")
            )
        knots = _knots(self, data, design)
        check_dense_sites(len(knots))
        return AtKnots(knots, kernel)


@dataclass(frozen=True)
class Vecchia:
    """A nearest-neighbour Gaussian process: close to exact, and quick for thousands of sites.

    Parameters
    ----------
    neighbours : int
        How many earlier sites each site is conditioned on.
    kernel : {"exponential", "matern32", "matern52"}
        The correlation function.

    Examples
    --------
    >>> model = dm.subset_gp(survey, field=dm.Vecchia(), nugget=True)  # doctest: +SKIP
    """

    neighbours: int = 15
    _: KW_ONLY
    kernel: str = "exponential"

    def _place(self, data: Data, design: np.ndarray, kernel: Kernel) -> PlacedField:
        if not (isinstance(self.neighbours, Integral) and 1 <= self.neighbours <= MAX_NEIGHBOURS):
            raise DataError(
                f"Vecchia takes 1 to {MAX_NEIGHBOURS} neighbours, not {self.neighbours!r}."
            )
        return AtNeighbours(sites_of(data), kernel, int(self.neighbours))


type Field = Exact | Knots | Vecchia


def sites_of(data: Data) -> Locations:
    if data.geometry.sites is None:
        raise DataError(
            Message(
                "A Gaussian process is an effect by site, so it needs data at points, such "
                "as a `dm.PointSurvey`, or counts that are sums over a grid. For areas use "
                "`dm.terms.BYM2`, and for the levels of a column `dm.terms.Group`."
            )
        )
    return data.geometry.sites


def place(field: Field, data: Data, design: np.ndarray) -> PlacedField:
    require(
        "field",
        field,
        (Exact, Knots, Vecchia),
        Message("Use `dm.Exact()`, `dm.Knots()` or `dm.Vecchia()`."),
    )
    kernel = KERNELS[one_of("kernel", field.kernel, KERNELS)]
    if len(sites_of(data)) < 3:
        raise DataError(
            Message(
                "A spatial field needs at least 3 distinct sites; this survey has {}. Check "
                "the coordinate columns, or pass `field=None`.",
                len(sites_of(data)),
            )
        )
    return field._place(data, design, kernel)


def _knots(field: Knots, survey: Observations, design: np.ndarray) -> Locations:
    given = field.knots
    if isinstance(given, Integral):
        check_dense_sites(min(int(given), len(survey.sites)))
        return choose_knots(survey, design, int(given), field.seed)
    if given is None:
        return choose_knots(survey, design, None, field.seed)
    if isinstance(given, np.ndarray | list):
        given = Locations(np.asarray(given, float), survey.crs)
    knots = given if isinstance(given, Locations) else survey._points.locate(as_table(given))
    first = np.unique(knots.xy, axis=0, return_index=True)[1]
    return knots[np.sort(first)]  # a knot given twice adds nothing
