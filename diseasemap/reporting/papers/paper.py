"""One paper's tables and figures, from data of its shape."""

import inspect
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from ... import fitting
from ...data_schemas import Data, DataError, Grid
from ...data_schemas.io.atomic import write_whole
from ...data_schemas.rows import Held
from ...data_schemas.sources import MapSource, RasterSource
from ...data_schemas.validation.options import one_of
from ...fitting import Fit, FitWarning
from ...fitting.diagnostics.failures import failure_by, failure_of, provenance
from ...models import FACTORIES
from ...prediction.trust import doubts
from ..disclosure import Withheld, handing_on
from ..formatting import format_cell
from ..page import as_png, render
from ..tables.export import write_table
from ..units import reworded
from .li import LI
from .osei import OSEI
from .points import KHIEU, SCHUR
from .study import Example, Item, Study

PAPERS = {"khieu": KHIEU, "schur": SCHUR, "li": LI, "osei": OSEI}


@dataclass(frozen=True, eq=False, repr=False)
class Paper:
    """What `paper` returns. A notebook shows all of it.

    Attributes
    ----------
    tables, figures : dict
        DataFrames and Matplotlib figures, by labels such as "Table 1" and "Figure 3".
    title : str
    notes : tuple of str
        What the paper's text holds, whether the data are simulated, and any change to its model.
    fit : Fit
    converged : bool
        Whether that fit did, and any other behind the tables.
    """

    title: str
    notes: tuple[str, ...]
    fit: Fit
    _items: tuple[Item, ...]
    _simulated: bool

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return {i.label: i.content for i in self._items if isinstance(i.content, pd.DataFrame)}

    @property
    def figures(self) -> dict[str, Figure]:
        return {i.label: i.content for i in self._items if isinstance(i.content, Figure)}

    @property
    def converged(self) -> bool:
        return self.fit.converged and all(item.converged for item in self._items)

    @property
    def _warning(self) -> str:
        failure = failure_of(self.fit) if self.converged else failure_by(self.fit.method)
        return f"{failure.stamp}: {failure.caution}." if failure else ""

    def __repr__(self) -> str:
        lines = [self.title, *filter(None, [self._warning]), *self.notes]
        for label, table in self.tables.items():
            texts = table.astype(object).map(format_cell, commas=True)
            lines += ["", label, texts.to_string(index_names=False)]
        return "\n".join([*lines, "", f"Figures: {', '.join(self.figures)}."])

    def _repr_html_(self) -> str:
        return self._page(whole=False)

    def _write(self, path_of: Callable[[str], Path]) -> None:
        """All but the fit. Simulated results say so in their names, as files travel alone."""
        prefix = "simulated_" if self._simulated else ""
        names = {i.label: prefix + re.sub(r"\W+", "_", i.label.lower()) for i in self._items}
        write_table({names[k]: table for k, table in self.tables.items()}, path_of("tables.xlsx"))
        for label, table in self.tables.items():
            write_table(table, path_of(f"tables/{names[label]}.csv"))
        for label, png in self._pictures.items():
            write_whole(path_of(f"figures/{names[label]}.png"), png)
        write_whole(path_of("report.html"), self._page(whole=True).encode())

    @cached_property
    def _pictures(self) -> dict[str, bytes]:
        return {label: as_png(figure, dpi=160) for label, figure in self.figures.items()}

    def _page(self, *, whole: bool) -> str:
        contents = {"warning": self._warning, "items": self._items, "pictures": self._pictures}
        return render("paper.html", whole=whole, paper=self, **contents)


def paper(
    name: str,
    data: Data | Example,
    covariates: str | None = None,
    *,
    folder: str | Path | None = None,
    grid: Grid | None = None,
    at: Held | None = None,
    regions: MapSource | None = None,
    id: str | None = None,
    population: RasterSource | None = None,
    density: bool | None = None,
    expected_signs: Mapping[str, int] | None = None,
    disclose: bool | None = None,
    method: str = "nuts",
    draws: int | None = None,
    seed: int | None = None,
    progress: bool = True,
    **options: Any,
) -> Paper:
    """Fit one of the four papers' models, and make that paper's tables and figures.

    They are numbered as in the paper, with its printed values beside them, where its text has
    any. "schur" and "osei" fit twice: for the validation, and for the comparison by DIC.

    Parameters
    ----------
    name : {"khieu", "schur", "li", "osei"}
        The papers of `village_logit`, `subset_gp`, `shared_component` and `varying_coefficients`.
    data : PointSurvey, AreaCounts or Dataset
        As that model takes. An example from `datasets` brings its own grid, regions and
        population; a simulated one, also its covariates and the true values.
    covariates : str, optional
        A formula.
    folder : str or Path, optional
        Write ``report.html``, ``fit.nc``, the tables and the figures here. Files of those names
        are replaced.
    grid, at, regions, id, population, density
        For a survey, as in `aggregate`. Without a grid only the sites are mapped, and without a
        population there are no totals.
    expected_signs : dict, optional
        For "osei", -1 for each covariate that should lower the risk.
    disclose : bool, optional
        As in `report`. By default small counts and sites are withheld only if there is a
        ``folder``. Its ``fit.nc`` is never for handing on.
    method, draws, seed, progress
        As in `fit`.
    **options
        For the model, such as ``priors=``. The notes name them.

    Returns
    -------
    Paper
        ``tables``, ``figures``, ``notes``, ``fit`` and ``converged``.

    Examples
    --------
    >>> made = dm.paper("osei", counts, "water + toilet", folder="osei", seed=1)  # doctest: +SKIP
    >>> made.tables["Table 1"], made.figures["Figure 9"]  # doctest: +SKIP
    """
    given = {"grid": grid, "at": at, "regions": regions, "id": id, "population": population}
    how = {"method": method, "draws": draws, "seed": seed, "progress": progress}
    given |= {"density": density, "expected_signs": expected_signs, "fitting": how}
    study = study_of(name, data, covariates, options, given)

    def path_of(file: str) -> Path:
        path = Path(folder or "").expanduser() / file
        path.parent.mkdir(parents=True, exist_ok=True)
        return path

    saved = None if folder is None else path_of("fit.nc")  # a bad folder fails before the fit
    fit = fitting.fit(study.model, **study.fitting)
    if saved:
        fit.save(saved)
    made = assemble(study, fit, disclose=folder is None if disclose is None else disclose)
    if saved:
        made._write(path_of)
    return made


def study_of(
    name: str,
    data: Data | Example,
    covariates: str | None,
    options: dict[str, Any],
    given: dict[str, Any],
) -> Study:
    """An example supplies whatever is not `given`."""
    source = PAPERS[one_of("The paper", name, PAPERS)]
    given = {key: value for key, value in given.items() if value is not None}
    if isinstance(data, Example):
        example, data = data, data.data
        own: dict[str, object] = {"title": example.title, "truth": example.truth}
        if example.grid is not None and example.polygons is not None:
            own |= {"regions": example.polygons, "id": example.polygons.columns[0]}
        given = own | {"grid": example.grid, "population": example.population} | given
        if covariates is None and example.truth is not None and "covariate" in example.truth.coords:
            covariates = " + ".join(example.truth["covariate"].to_numpy())
    options = options if covariates is None else {"covariates": covariates, **options}
    factory, options = FACTORIES[source.model], {"paper": True} | options
    try:
        inspect.signature(factory).bind(data, **options)
    except TypeError as error:
        raise DataError(f"The model of {source.citation}, {error}.") from error
    return Study(factory(data, **options), **given)


def assemble(study: Study, fit: Fit, notes: Sequence[str] = (), *, disclose: bool = True) -> Paper:
    model, simulated = study.model, study.truth is not None
    (source,) = (each for each in PAPERS.values() if each.model == model.name)
    with warnings.catch_warnings(), handing_on(disclose=disclose):
        for doubt in doubts(fit):  # the result says these once, at its top
            warnings.filterwarnings("ignore", re.escape(doubt), FitWarning)
        items = tuple(source.results(study, fit))
        withheld = Withheld(model.data).note
    data = f"{study.title}." if study.title else "These results are of the data supplied."
    if simulated:
        data += " No result here is about a real place."
    remarks, mark = [data, source.remark, model.origin], "simulated data" if simulated else ""
    if withheld:
        remarks.append(reworded(withheld))
    if fit.method == "laplace":
        remarks.append("The fit is a Laplace approximation.")
    for item in items:
        if isinstance(item.content, Figure):
            item.content.suptitle(f"{item.label}, {mark}" if mark else item.label, fontsize=11)
        elif item.content is not None:  # which marks its file, if a fit behind it failed
            refit = {"converged": item.converged, "method": fit.method}
            item.content.attrs.update(provenance(fit) if failure_of(fit) else refit)
    title = f"After {source.citation}: {mark}" if mark else f"After {source.citation}"
    return Paper(title, (*remarks, *notes), fit, items, simulated)
