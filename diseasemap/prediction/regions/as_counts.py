"""Regions' estimated totals, as data for an area model."""

from collections.abc import Mapping

import geopandas as gpd
import numpy as np
import pandas as pd

from ...data_schemas import AreaCounts, DataError, Neighbours
from ...data_schemas.errors import listing, warn
from ...data_schemas.messages import Message
from ...data_schemas.validation.options import require


def to_counts(
    totals: pd.DataFrame | Mapping[str, pd.DataFrame], graph: Neighbours | None = None
) -> AreaCounts:
    """Turn the output of `aggregate` into counts, as data for an area model.

    Each region becomes the simple random sample that would give its prevalence with the same
    standard deviation: one of p (1 - p) / sd² people. So the counts carry each estimate's
    uncertainty, though not the correlation between regions, and they are not numbers infected.

    Parameters
    ----------
    totals : GeoDataFrame, or dict of two by disease
        From `aggregate`, for a model of prevalence at points.
    graph : Neighbours, optional
        By default, the neighbours among the regions' polygons.

    Returns
    -------
    AreaCounts

    Examples
    --------
    >>> model = dm.shared_component(dm.to_counts({"tb": tb, "worms": worms}))  # doctest: +SKIP
    """
    by_disease = dict(totals) if isinstance(totals, Mapping) else {"infected": totals}
    needed = {"prevalence", "prevalence_sd", "population"}
    if not by_disease or not all(
        needed <= set(getattr(t, "columns", [])) for t in by_disease.values()
    ):
        raise DataError(
            Message("to_counts takes the result of `dm.aggregate`, or a dict of two of them.")
        )
    first, columns = next(iter(by_disease.values())), {}
    for disease, table in by_disease.items():
        if len(differing := first.index.symmetric_difference(table.index)):
            raise DataError(f"Regions {listing(differing)} are in the totals of only one disease.")
        columns[f"{disease}_cases"], columns[f"{disease}_population"] = _as_sample(table)
    if graph is None:
        require("totals", first, gpd.GeoDataFrame, "Without their polygons, give a graph.")
        polygons = gpd.GeoDataFrame({"area": first.index}, geometry=first.geometry.array)
        graph = Neighbours.from_polygons(polygons, id="area")
    counts = AreaCounts(
        pd.DataFrame(columns).rename_axis("area").reset_index(),
        graph,
        area="area",
        cases={disease: f"{disease}_cases" for disease in by_disease},
        population={disease: f"{disease}_population" for disease in by_disease},
    )
    note = warn(
        "These effective cases and sample sizes carry each region's uncertainty. But the totals "
        "are smooth already, and an area model smooths them again, so its intervals can be too "
        "narrow. For a region's own prevalence, quote the totals."
    )
    return counts._with(notes=(*counts.notes, note))


def _as_sample(totals: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """Whole numbers of cases and of people, who are at most the population."""
    p = totals["prevalence"]
    size = (p * (1 - p) / totals["prevalence_sd"] ** 2).fillna(np.inf)
    size = size.clip(1, totals["population"].clip(lower=1)).where(p.notna())
    cases = (p * size).round()
    # Rounding a few cases would move the prevalence, so the size moves with them.
    return cases, (cases / p).where(cases > 0, size).round()
