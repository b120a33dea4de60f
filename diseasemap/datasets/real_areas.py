"""Real counts by area."""

from importlib.resources import files
from pathlib import Path
from typing import Literal

import geopandas as gpd
import numpy as np
import pandas as pd
import rioxarray  # noqa: F401  (registers the .rio accessor)
import xarray as xr

from ..data_schemas import AreaCounts, DataError, Grid, Neighbours, read_table
from ..data_schemas.messages import Message
from ..data_schemas.state import quietly
from . import geobugs
from .dataset import Dataset
from .download import Folder, fetch
from .r_files import read_frame, read_objects

BRITISH_GRID = "EPSG:27700"


def north_carolina_sids(*, period: Literal[1974, 1979, "both"] = 1974) -> Dataset:
    """Sudden infant deaths in the 100 counties of North Carolina. Needs no network.

    The table has ``county``, ``fips``, ``period`` (1 or 2), ``deaths``, ``births`` and
    ``nonwhite`` (the share of births recorded as non-white).

    Parameters
    ----------
    period : {1974, 1979, "both"}
        1974-78, 1979-84, or both as a time axis.

    Examples
    --------
    >>> example = dm.datasets.north_carolina_sids()
    >>> model = dm.areal(example.data, covariates="nonwhite")
    """
    if period not in (1974, 1979, "both"):
        raise DataError(Message("`period=` must be 1974, 1979 or 'both', not {!r}.", period))
    counties = gpd.read_file(str(files("libpysal") / "examples/sids2/sids2.shp"))
    # The file states no CRS; its coordinates are degrees on the datum of that time.
    polygons = counties[["NAME", "geometry"]].rename(columns={"NAME": "county"})
    polygons = polygons.set_crs("EPSG:4267")
    years = [1974, 1979] if period == "both" else [period]
    periods = [
        pd.DataFrame(
            {
                "county": counties["NAME"],
                "fips": counties["FIPS"],
                "period": 1 if year == 1974 else 2,
                "deaths": counties[f"SID{year % 100}"].astype(int),
                "births": counties[f"BIR{year % 100}"].astype(int),
                "nonwhite": counties[f"NWBIR{year % 100}"] / counties[f"BIR{year % 100}"],
            }
        )
        for year in years
    ]
    table = pd.concat(periods, ignore_index=True)
    graph = Neighbours.from_polygons(polygons, id="county")
    time = "period" if period == "both" else None
    spans = " and ".join({1974: "1974-78", 1979: "1979-84"}[year] for year in years)
    return Dataset(
        title=f"Sudden infant deaths in North Carolina, {spans}",
        data=AreaCounts(
            table, graph, area="county", cases="deaths", population="births", time=time
        ),
        table=table,
        polygons=polygons,
        graph=graph,
        source="The example sids2 of libpysal.",
        licence="BSD-3, libpysal's; none is stated for the data alone.",
        credit="Cressie (1993), Statistics for Spatial Data, pp. 386-389.",
    )


def scotland(*, connected: bool = False, folder: Folder = None) -> Dataset:
    """Lip cancer in men in the 56 districts of Scotland, 1975-80. Downloaded.

    The table has ``area``, ``observed``, ``expected`` and ``aff_pct`` (per cent working in
    agriculture, fishing or forestry). Sources disagree on which of the last two polygons is area
    55 and which 56; the polygons here are numbered as in GeoBUGS.

    Parameters
    ----------
    connected : bool
        False gives the graph of GeoBUGS, with three islands; True that of Stan's case study,
        which links them.
    folder : path, optional
        Where the files are kept. See `diseasemap.datasets`.

    Examples
    --------
    >>> model = dm.areal(dm.datasets.scotland().data, covariates="aff_pct")
    """
    links = "scotland_data.R" if connected else "Scotlanddata.odc.cp"
    paths = fetch(*dict.fromkeys(["Scotlanddata.odc.cp", "Scotland.map", links]), folder=folder)
    observed, expected, aff = (geobugs.read_vector(paths["Scotlanddata.odc.cp"], v) for v in "OEX")
    polygons, graph = _geobugs_map(paths["Scotland.map"], paths[links])
    table = pd.DataFrame(
        {
            "area": np.arange(1, len(observed) + 1),
            "observed": observed.astype(int),
            "expected": expected,
            "aff_pct": aff,
        }
    )
    return Dataset(
        title="Lip cancer in Scottish men, 1975-80",
        data=AreaCounts(table, graph, area="area", cases="observed", expected="expected"),
        table=table,
        polygons=polygons,
        graph=graph,
        files=paths,
        source="The GeoBUGS example Scotland (MultiBUGS/MultiBUGS-txt on GitHub); the connected "
        "graph is from stan-dev/example-models.",
        licence="LGPL-3 and BSD-3, the repositories'.",
        credit="Kemp, Boyle, Smans & Muir (1985), Atlas of Cancer in Scotland; "
        "Clayton & Kaldor (1987), Biometrics 43:671-681.",
    )


def west_yorkshire(*, folder: Folder = None) -> Dataset:
    """Oral cavity and lung cancer in the 126 wards of West Yorkshire, 1986-91. Downloaded.

    The table has ``area``, and for ``oral`` and ``lung`` the ``*_observed`` counts and those
    ``*_expected`` from age and sex. Some counts were perturbed slightly for confidentiality.

    Parameters
    ----------
    folder : path, optional
        Where the files are kept. See `diseasemap.datasets`.

    Examples
    --------
    >>> model = dm.shared_component(dm.datasets.west_yorkshire().data)
    """
    paths = fetch("Shareddata.odc.cp", "WestYorkshire.map", folder=folder)
    numbers = paths["Shareddata.odc.cp"]
    polygons, graph = _geobugs_map(paths["WestYorkshire.map"], numbers)
    cases = {name: f"{name}_observed" for name in ("oral", "lung")}
    expected = {name: f"{name}_expected" for name in cases}
    table = pd.DataFrame({"area": np.arange(1, len(graph) + 1)})
    table[list(cases.values())] = geobugs.read_vector(numbers, "Y").reshape(-1, 2).astype(int)
    table[list(expected.values())] = geobugs.read_vector(numbers, "E").reshape(-1, 2)
    return Dataset(
        title="Oral cavity and lung cancer in West Yorkshire, 1986-91",
        data=AreaCounts(table, graph, area="area", cases=cases, expected=expected),
        table=table,
        polygons=polygons,
        graph=graph,
        files=paths,
        source="The GeoBUGS example Shared (MultiBUGS/MultiBUGS-txt on GitHub).",
        licence="LGPL-3, the repository's.",
        credit="The GeoBUGS manual.",
    )


def valencia(*, folder: Folder = None) -> Dataset:
    """Three causes of death in the 540 municipalities of the Valencian Region. Downloaded.

    The map is real. The counts are simulated: for privacy, their authors released ones that
    resemble the real counts. The table has ``area``, ``name``, and for ``cirrhosis``, ``lung``
    (cancer) and ``oral`` (cancer) the ``*_observed`` counts and those ``*_expected``.

    Parameters
    ----------
    folder : path, optional
        Where the files are kept. See `diseasemap.datasets`.

    Examples
    --------
    >>> model = dm.compose(dm.datasets.valencia().data, dm.terms.Correlated(dm.terms.BYM2()))
    """
    paths = fetch("CV.RData", folder=folder)
    source = read_table(paths["CV.RData"])
    table = pd.DataFrame({"area": source["CODMUNI"], "name": source["NOMBRE"]}).astype("str")
    # The file states no CRS; this is that of the shapefile which goes with the authors' book.
    polygons = gpd.GeoDataFrame(table.copy(), geometry=list(source["geometry"]), crs="EPSG:23030")
    cases = {name: f"{name}_observed" for name in ("cirrhosis", "lung", "oral")}
    expected = {name: f"{name}_expected" for name in cases}
    for name in cases:
        table[cases[name]] = source[f"Obs.{name.title()}"].astype(int)
        table[expected[name]] = source[f"Exp.{name.title()}"]
    ids, linked = table["area"].to_numpy(), read_objects(paths["CV.RData"])["CV.nb"]
    edges = [(ids[a], ids[b - 1]) for a, others in enumerate(linked) for b in others if a < b - 1]
    graph = Neighbours.from_edges(edges, ids=ids, polygons=polygons, id="area")
    return Dataset(
        title="Simulated deaths from three causes in the Valencian Region, like the real ones",
        data=AreaCounts(table, graph, area="area", cases=cases, expected=expected),
        table=table,
        polygons=polygons,
        graph=graph,
        files=paths,
        source="The R package INLAMSM 0.2-3 (cran/INLAMSM on GitHub).",
        licence="GPL-3, the package's.",
        credit="Martinez-Beneito & Botella-Rocamora (2019), Disease Mapping: From Foundations to "
        "Multidimensional Modeling.",
    )


def glasgow(*, folder: Folder = None) -> Dataset:
    """Respiratory admissions in 271 zones of Greater Glasgow and Clyde, 2007-11. Downloaded.

    The table has ``iz``, ``year``, ``observed``, ``expected``, ``pm10`` (micrograms per cubic
    metre), ``jsa`` (per cent of working-age people on Job Seekers Allowance) and ``price`` (mean
    property price in units of 100,000). The graph has two components.

    Parameters
    ----------
    folder : path, optional
        Where the files are kept. See `diseasemap.datasets`.

    Examples
    --------
    >>> model = dm.varying_coefficients(dm.datasets.glasgow().data, covariates="pm10 + jsa")
    """
    paths = fetch("pollutionhealthdata.rda", "GGHB.IZ.rda", folder=folder)
    table = read_frame(paths["pollutionhealthdata.rda"]).rename(columns={"IZ": "iz"})
    zones = read_frame(paths["GGHB.IZ.rda"]).rename(columns={"IZ": "iz"})
    polygons = gpd.GeoDataFrame(zones[["iz", "name", "geometry"]])
    polygons = polygons.set_crs(BRITISH_GRID, allow_override=True)
    graph = Neighbours.from_polygons(polygons, id="iz")
    return Dataset(
        title="Respiratory admissions in Greater Glasgow and Clyde, 2007-11",
        data=AreaCounts(
            table, graph, area="iz", cases="observed", expected="expected", time="year"
        ),
        table=table,
        polygons=polygons,
        graph=graph,
        files=paths,
        source="The R package CARBayesdata 3.0 (cran/CARBayesdata on GitHub).",
        licence="GPL (>= 2), the package's.",
        credit="The Scottish Government's statistics, as gathered in CARBayesdata.",
    )


def new_york(*, folder: Folder = None) -> Dataset:
    """Traffic injuries in 1,921 census tracts of New York City, 2001. Downloaded.

    The table has ``geoid``, ``injuries``, ``residents`` and ``population``. Some tracts have
    injuries and no residents, so ``population`` is ``residents`` raised to at least 10, as in
    Stan's case study. It changes 21 tracts. A binomial model does not apply.

    Parameters
    ----------
    folder : path, optional
        Where the files are kept. See `diseasemap.datasets`.

    Examples
    --------
    >>> model = dm.areal(dm.datasets.new_york().data)
    """
    shapefile = [f"nycTracts10.{part}" for part in ("shp", "shx", "dbf")]
    paths = fetch("nyc_subset.data.R", *shapefile, folder=folder)
    vectors = read_objects(paths["nyc_subset.data.R"])
    table = pd.DataFrame(
        {
            "geoid": vectors["nyc_tractIDs"],
            "injuries": vectors["events_2001"].astype(int),
            "residents": vectors["pop_2001"].astype(int),
        }
    ).sort_values("geoid", ignore_index=True)
    table["population"] = table["residents"].clip(lower=10)
    tracts = gpd.read_file(paths["nycTracts10.shp"]).set_index("GEOID10").loc[table["geoid"]]
    # The shapefile states no CRS; the census uses NAD83.
    polygons = gpd.GeoDataFrame(table[["geoid"]], geometry=list(tracts.geometry), crs="EPSG:4269")
    graph = Neighbours.from_polygons(polygons, id="geoid")
    with quietly():  # more injuries than residents is no mistake here
        counts = AreaCounts(table, graph, area="geoid", cases="injuries", population="population")
    return Dataset(
        title="Traffic injuries in New York City census tracts, 2001",
        data=counts,
        table=table,
        polygons=polygons,
        graph=graph,
        files=paths,
        source="Mitzi Morris's Stan case study on intrinsic autoregressive models "
        "(stan-dev/example-models on GitHub).",
        licence="BSD-3 for the case study's code; none is stated for the data.",
        credit="The study 'Small-area spatiotemporal analysis of pedestrian and bicyclist "
        "injuries in New York City'.",
    )


def _geobugs_map(shapes: Path, links: Path) -> tuple[gpd.GeoDataFrame, Neighbours]:
    polygons = geobugs.read_polygons(shapes, BRITISH_GRID)
    edges = geobugs.read_edges(links)
    graph = Neighbours.from_edges(edges, ids=polygons["area"], polygons=polygons, id="area")
    return polygons, graph


def madagascar(*, folder: Folder = None) -> Dataset:
    """Malaria in 109 districts of Madagascar in 2016, over 28,892 pixels. Downloaded.

    The table has ``district``, ``name``, ``cases`` and ``people``. The source's totals are not
    whole numbers, and are rounded. The grid has ``elevation``, ``evi`` (a vegetation index) and
    ``temperature``, each in standard deviations.

    Parameters
    ----------
    folder : path, optional
        Where the files are kept. See `diseasemap.datasets`.

    Examples
    --------
    >>> example = dm.datasets.madagascar()
    >>> fine = example.data.over(example.grid, population=example.population)
    """
    shapes = [f"mdg_shapes.{suffix}" for suffix in ("shp", "shx", "dbf", "prj")]
    paths = fetch("madagascar_malaria.rda", *shapes, folder=folder)
    covariates = {"Elevation": "elevation", "EVI": "evi", "LSTmean": "temperature"}
    cells = read_frame(paths["madagascar_malaria.rda"]).rename(columns=covariates)
    polygons = gpd.read_file(paths[shapes[0]]).rename(
        columns={"ID_2": "district", "Name_2": "name"}
    )
    polygons = polygons[["district", "name", "geometry"]].astype({"district": int})
    totals = cells.groupby(cells["ID"].astype(int)).agg(
        cases=("cases", "first"), people=("pop", "sum")
    )
    table = polygons[["district", "name"]].join(totals, on="district")
    table["cases"] = table["cases"].round().astype(int)

    graph = Neighbours.from_polygons(polygons, id="district")
    layout = {"x": "longitude", "y": "latitude", "crs": "EPSG:4326"}
    grid = Grid.from_table(cells, covariates=list(covariates.values()), **layout)
    people = Grid.from_table(cells, covariates=["pop"], **layout).layers["pop"]
    # A margin of empty cells shows that the raster does not stop short of anyone.
    margin, step = 3, grid.transform.a
    x = grid.x[0] + step * np.arange(-margin, len(grid.x) + margin)
    y = grid.y[0] + grid.transform.e * np.arange(-margin, len(grid.y) + margin)
    people = np.pad(people, margin, constant_values=np.nan)
    population = xr.DataArray(people, {"y": y, "x": x}, ("y", "x"))
    population.rio.write_crs(grid.crs, inplace=True)
    return Dataset(
        title="Malaria in the districts of Madagascar, 2016",
        data=AreaCounts(table, graph, area="district", cases="cases", population="people"),
        table=table,
        polygons=polygons,
        graph=graph,
        grid=grid,
        population=population,
        files=paths,
        source="The R packages agouti (pixels and totals) and disagapp (polygons).",
        licence="MIT and GPL-3, those packages'; none is stated for the data alone.",
        credit="Madagascar's national malaria control programme; MODIS, WorldPop and GPWv4; Nandi "
        "et al. (2023), Journal of Statistical Software 106(11).",
    )
