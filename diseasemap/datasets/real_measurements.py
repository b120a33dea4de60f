"""Real measurements and survival times."""

import geopandas as gpd
import shapely

from ..data_schemas import Grid, Neighbours, Observations
from .dataset import Dataset
from .download import Folder, fetch
from .r_files import read_frame, read_objects


def galicia(*, folder: Folder = None) -> Dataset:
    """Lead in moss at 195 sites in Galicia, from surveys in 1997 and 2000. Downloaded.

    The table has ``x`` and ``y`` (metres in UTM zone 29N), ``lead`` (micrograms per gram of dry
    moss) and ``year``. The 63 sites of 1997 were crowded where steep gradients were expected, and
    the 132 of 2000 lie on a lattice. The ``polygons`` are the region's outline, which misses some
    sites by up to 15 km, and the ``grid`` covers it with pixels of 2.5 km.

    Parameters
    ----------
    folder : path, optional
        Where the files are kept. See `diseasemap.datasets`.

    Examples
    --------
    >>> terms = dm.terms.Linear("C(year)"), dm.terms.GaussianProcess()
    >>> model = dm.compose(dm.datasets.galicia().data, *terms, family="lognormal")
    """
    paths, crs = fetch("galicia.rdata", "galicia.boundary.rdata", folder=folder), "EPSG:32629"
    table = read_frame(paths["galicia.rdata"]).rename(columns={"survey": "year"})
    table = table.astype({"year": int})
    border = read_objects(paths["galicia.boundary.rdata"])["galicia.boundary"]
    outline = shapely.Polygon(border.to_numpy()).buffer(0).simplify(100)
    region = gpd.GeoDataFrame({"region": ["Galicia"]}, geometry=[outline], crs=crs)
    return Dataset(
        title="Lead in moss in Galicia, 1997 and 2000",
        data=Observations(table, value="lead", x="x", y="y", crs=crs),
        table=table,
        polygons=region,
        grid=Grid.over(region, 2.5),
        files=paths,
        source="The R package PrevMap 1.5.4 (cran/PrevMap on GitHub).",
        licence="GPL (>= 2), the package's.",
        credit="Diggle, Menezes & Su (2010), Applied Statistics 59:191-232.",
    )


def leukaemia(*, folder: Folder = None) -> Dataset:
    """Survival of 1,043 adults with acute myeloid leukaemia in north-west England. Downloaded.

    The table has ``days``, ``died`` (0 if censored), ``age``, ``sex``, ``wbc`` (the white cell
    count at diagnosis, capped at 500), ``townsend`` (deprivation; higher is poorer) and
    ``district``. The 24 districts have a ``graph``, and no polygons.

    Parameters
    ----------
    folder : path, optional
        Where the files are kept. See `diseasemap.datasets`.

    Examples
    --------
    >>> terms = dm.terms.Linear("age + sex + wbc + townsend"), dm.terms.BYM2()
    >>> model = dm.compose(dm.datasets.leukaemia().data, *terms)
    """
    paths = fetch("Leuk.rda", "Leuk.graph", folder=folder)
    names = {"time": "days", "cens": "died", "tpi": "townsend"}
    table = read_objects(paths["Leuk.rda"])["Leuk"].rename(columns=names).reset_index(drop=True)
    table["sex"] = table["sex"].map({-1: "female", 1: "male"})
    table = table[["days", "died", "age", "sex", "wbc", "townsend", "district"]]
    table = table.astype(dict.fromkeys(["days", "died", "age", "district"], int))
    graph = Neighbours.read(paths["Leuk.graph"])
    return Dataset(
        title="Survival with acute myeloid leukaemia in north-west England, 1982-1998",
        data=Observations(table, duration="days", event="died", area="district", graph=graph),
        table=table,
        graph=graph,
        files=paths,
        source="R-INLA (hrue/r-inla on GitHub), from the North West Leukaemia Register.",
        licence="MIT, the repository's.",
        credit="Henderson, Shimakura & Gorst (2002), J Am Stat Assoc 97:965-972.",
    )
