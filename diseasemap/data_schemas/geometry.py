"""Where a data object's rows are: in areas, at sites, or nowhere.

A geometry names, locates and outlines its places, so that nothing else asks which they are.
"""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from .errors import DataError, counted, listing, warn
from .grid import Grid
from .io.tables import as_table
from .locations import Locations, crs_name
from .messages import Message
from .neighbours import Neighbours
from .rows import Coordinate, Held, Labels, Rows, plain, row_labels
from .sources import TableSource
from .validation import coordinates
from .validation.columns import find_column
from .validation.labels import positions_of
from .validation.rows import Problems

if TYPE_CHECKING:
    from geopandas import GeoSeries

_COMPASS = np.array(
    [
        ["south-west", "south", "south-east"],
        ["west", "centre", "east"],
        ["north-west", "north", "north-east"],
    ]
)
_LINKS = {"queen": "shared a border or a corner", "rook": "shared a border"}


class Geometry:
    """Places, numbered from 0.

    Attributes
    ----------
    noun
        What one is called, and the name of their index.
    is_public
        Whether the places have names, and are on the map whoever lives there. Any other place
        may be a person or a home, and so may have to be withheld.
    """

    noun: ClassVar[str]
    preposition: ClassVar[str] = "in"
    is_public: ClassVar[bool] = False
    graph: Neighbours | None = None
    sites: Locations | None = None
    column: str | None = None  # that names each row's place
    most_draws: ClassVar[int | None] = None  # that a prediction uses by default

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def labels(self) -> pd.Index:
        raise NotImplementedError

    def name(self, places: np.ndarray) -> str:
        """Some places, as a message names them. Rows and sites may be people, so are counted."""
        return counted(len(places), self.noun)

    def some(self, count: int) -> str:
        """This many of the places, as a finding speaks of them."""
        return f"the {counted(count, self.noun)}"

    def names(self, rows: Rows) -> pd.Series:
        """By label, what a reader calls each place. The data's own rows may tell."""
        return pd.Series(self.labels.astype(str), self.labels)

    def parts(self) -> np.ndarray | None:
        """For each place, the name of a part of the map that a finding may point to."""
        return None

    def tabulate(
        self, places: np.ndarray, others: Mapping[str, pd.Index], anonymous: bool
    ) -> pd.DataFrame:
        """The index and first columns of a table of these places, at these other labels."""
        labels = pd.Index(places) if anonymous else self.labels[places].to_flat_index()
        return pd.DataFrame(dict(others)).set_axis(labels.rename(self.noun))

    def coordinates(self, places: np.ndarray) -> dict[str, np.ndarray]:
        """The columns ``x`` and ``y``, if the places are points."""
        return {}

    def in_order(self, places: np.ndarray) -> np.ndarray:
        """These places, in an order that the order of the user's files does not change."""
        return places

    def keys(self, places: np.ndarray) -> dict[str, np.ndarray]:
        """The columns by which a table names these places."""
        return {self.noun: self.labels[places].to_numpy()}

    def identities(self, places: np.ndarray) -> dict[str, np.ndarray]:
        """Columns that are equal wherever two data objects have the same place."""
        return {self.noun: places}

    def shapes(self) -> "GeoSeries | None":
        """Each place's polygon or point, if it can be drawn."""
        return None

    def locations(self) -> Locations:
        """A point in each place."""
        raise DataError(
            Message("`block_km=` needs to know where the rows are, and these data have no map.")
        )

    def listed(self, table: pd.DataFrame, at: Held) -> Rows:
        """New rows, whose places a table gives."""
        labels = Labels(("row",), {"row": row_labels(table)}, {"kind": "rows"})
        return replace(Rows.of(table, at, len(table)), labels=labels)

    def pixels(self, grid: Grid, at: Held) -> Rows:
        """New rows, one for each pixel in the grid's mask."""
        raise DataError("These data have no map, so they cannot fill a grid. Give a table of rows.")

    def outlined(self, labels: Labels) -> Labels:
        """The labels of a Dataset by place, with all that it needs to be drawn."""
        return labels

    def methods(self) -> str:
        """Any sentences that a paper's methods should have about the places."""
        return ""


@dataclass(frozen=True, eq=False)
class Nowhere(Geometry):
    """Each row is its own place."""

    index: pd.Index

    noun = "row"

    @property
    def labels(self) -> pd.Index:
        return self.index


@dataclass(frozen=True, eq=False)
class Areas(Geometry):
    graph: Neighbours = field()
    column: str = field()

    noun, is_public = "area", True

    @property
    def labels(self) -> pd.Index:
        return self.graph.ids

    def name(self, places: np.ndarray) -> str:
        return listing(self.labels[places])

    def some(self, count: int) -> str:
        if count < len(self):
            return f"{count:,} of the {len(self):,} areas"
        return f"all {count:,} areas"

    def names(self, rows: Rows) -> pd.Series:
        """Ids that are numbers give way to a column of names, unless the rows may be people."""
        names = super().names(rows)
        if not (rows.exhaustive and names.str.isdigit().all()):
            return names
        for column in rows.columns:
            if re.search(r"(^|[\W_])name$", str(column), re.IGNORECASE):
                with suppress(DataError):  # some area has no value
                    found = rows.table([column])[column].groupby(rows.indices["area"]).first()
                    if found.nunique() == len(names):
                        return found.astype(str).set_axis(names.index)
        return names

    def parts(self) -> np.ndarray:
        return self.labels.to_numpy()

    def tabulate(
        self, places: np.ndarray, others: Mapping[str, pd.Index], anonymous: bool
    ) -> pd.DataFrame:
        levels = [self.labels[places], *others.values()]
        index = pd.MultiIndex.from_arrays(levels, names=["area", *others])
        return pd.DataFrame(index=index if others else index.get_level_values(0))

    def in_order(self, places: np.ndarray) -> np.ndarray:
        return places[np.argsort(self.labels[places].astype(str))]

    def identities(self, places: np.ndarray) -> dict[str, np.ndarray]:
        return {"area": self.labels[places].astype(str).to_numpy()}

    def shapes(self) -> "GeoSeries | None":
        polygons = self.graph.polygons
        return None if polygons is None else polygons.reindex(self.labels)

    def locations(self) -> Locations:
        if (polygons := self.shapes()) is None or polygons.crs is None:
            raise DataError(
                Message("`block_km=` needs to know where areas are: give polygons that have a CRS.")
            )
        inside = shapely.point_on_surface(polygons.to_numpy())
        return Locations(shapely.get_coordinates(inside), polygons.crs)

    def listed(self, table: pd.DataFrame, at: Held) -> Rows:
        cells = table[find_column(table, self.column)]
        area = positions_of(cells, self.labels, f"The column {cells.name!r}")
        coords: dict[str, Coordinate] = {"row": row_labels(table)}
        coords["area"] = "row", plain(self.labels)[area]
        labels = Labels(("row",), coords, {"kind": "rows"})
        return replace(Rows.of(table, at, len(table)), labels=labels, indices={"area": area})

    def pixels(self, grid: Grid, at: Held) -> Rows:
        raise DataError(
            Message("An area model predicts its own areas, not a grid: call `dm.predict(fit)`.")
        )

    def outlined(self, labels: Labels) -> Labels:
        """The outlines are text, so that the Dataset can be saved as NetCDF."""
        coords, attrs = dict(labels.coords), {**labels.attrs, "kind": "areas"}
        if (polygons := self.shapes()) is not None:
            coords["geometry"] = "area", polygons.to_wkb(hex=True).fillna("").to_numpy(object)
            if polygons.crs is not None:
                attrs["crs"] = polygons.crs.to_wkt()
        return replace(labels, coords=coords, attrs=attrs)

    def methods(self) -> str:
        graph = self.graph
        rule = _LINKS.get(graph.rule, "were linked in the graph supplied")
        first = f"Areas were neighbours if they {rule} ({len(graph.pairs):,} links)."
        return " ".join([first, *graph.notes])


@dataclass(frozen=True, eq=False)
class Sites(Geometry):
    """Distinct points, whose coordinates are in the columns ``x`` and ``y``."""

    sites: Locations = field()
    x: str
    y: str

    noun, preposition = "site", "at"
    most_draws = 1000  # the rows of a map are many

    @property
    def labels(self) -> pd.Index:
        return pd.RangeIndex(len(self.sites))

    def some(self, count: int) -> str:
        return f"the {counted(count, 'surveyed site')}"

    def parts(self) -> np.ndarray:
        """Sites have no names, so each is given its ninth of the rectangle that holds them all."""
        xy = np.array(self.sites.xy)
        if self.sites.crs.is_geographic:  # which may cross the 180th meridian
            xy[:, 0] = (xy[:, 0] - xy[0, 0] + 180) % 360
        width = np.ptp(xy, axis=0)
        # Along a road or a river, the thin side has no parts.
        thirds = np.where(width > width.max() / 6, 3 * (xy - xy.min(axis=0)) / (width + 1e-9), 1)
        column, row = np.minimum(thirds.astype(int), 2).T
        return _COMPASS[row, column]

    def tabulate(
        self, places: np.ndarray, others: Mapping[str, pd.Index], anonymous: bool
    ) -> pd.DataFrame:
        return pd.DataFrame({**self.coordinates(places), **others}).rename_axis(self.noun)

    def coordinates(self, places: np.ndarray) -> dict[str, np.ndarray]:
        return dict(zip("xy", self.sites.xy[places].T, strict=True))

    def keys(self, places: np.ndarray) -> dict[str, np.ndarray]:
        return dict(zip((self.x, self.y), self.sites.xy[places].T, strict=True))

    def identities(self, places: np.ndarray) -> dict[str, np.ndarray]:
        sites = self.sites if self.sites.crs.is_engineering else self.sites.to_crs("EPSG:4326")
        return dict(zip(("lon", "lat"), sites.xy[places].T.round(6), strict=True))

    def shapes(self) -> "GeoSeries":
        from geopandas import GeoSeries  # slow to import

        return GeoSeries.from_xy(*self.sites.xy.T, crs=self.sites.crs)

    def locations(self) -> Locations:
        return self.sites

    def listed(self, table: pd.DataFrame, at: Held) -> Rows:
        places = self.locate(table)
        x, y = places.xy.T
        coords: dict[str, Coordinate] = {"row": row_labels(table), "x": ("row", x), "y": ("row", y)}
        labels = Labels(("row",), coords, {"kind": "places", "crs": self.sites.crs.to_wkt()})
        return self._at(places, table, at, labels)

    def pixels(self, grid: Grid, at: Held) -> Rows:
        places, table = grid._locations().to_crs(self.sites.crs), grid.table()
        # A formula may use the coordinates themselves as a trend.
        for name, values in zip((self.x, self.y), places.xy.T, strict=True):
            if name not in table:
                table = table.assign(**{name: values})
        attrs = {"kind": "grid", "crs": grid.crs.to_wkt()}
        labels = Labels(("y", "x"), {"y": grid.y, "x": grid.x}, attrs, grid)
        rows = self._at(places, table, at, labels)
        return replace(rows, exhaustive=True, classes=grid._classes - set(at))

    def locate(self, places: TableSource) -> Locations:
        """The location of each row of another table, in the sites' CRS.

        A GeoDataFrame brings its points and its CRS. Any other table needs coordinate columns
        named like the data's.
        """
        table, crs = as_table(places), self.sites.crs
        x: str | None = None
        y: str | None = None
        if coordinates.has_geometry(table):
            crs = table.crs or crs
        elif self.x != "geometry_x" or self.x in table:
            x, y = self.x, self.y
        table, x, y, crs = coordinates.resolve(table, x, y, crs)
        problems = Problems(table)
        xy = coordinates.read_xy(problems, x, y, crs)
        problems.refuse()
        small = [(abs(points) <= (360, 90)).all() for points in (xy, self.sites.xy)]
        if crs == self.sites.crs and crs.is_projected and small == [True, False]:
            raise DataError(
                f"{x!r} and {y!r} look like degrees, but the survey is in {crs_name(crs)}. "
                "Give the places as a GeoDataFrame with their own CRS."
            )
        return Locations(xy, crs).to_crs(self.sites.crs)

    def _at(self, places: Locations, table: pd.DataFrame, at: Held, labels: Labels) -> Rows:
        rows = replace(Rows.of(table, at, len(places)), places=places, labels=labels)
        surveyed = self.sites.cartesian_km
        width = max(float(np.linalg.norm(np.ptp(surveyed, axis=0))), 100.0)
        km = KDTree(surveyed).query(places.cartesian_km)[0]
        if len(far := np.flatnonzero(km > 2 * width)):
            warn(
                f"{len(far):,} of {len(km):,} places (positions {far[:5].tolist()}) lie over "
                f"{2 * width:,.0f} km from every surveyed site, so only the covariates predict "
                "them. Check the CRS, and that x and y are not swapped."
            )
        return rows


def geometry_of(graph: Neighbours | None, sites: Locations | None) -> Geometry | None:
    """Of the levels of an effect, which need not be the places of the data."""
    if graph is not None:
        return Areas(graph, "area")
    return None if sites is None else Sites(sites, "x", "y")
