"""Li et al. (2016): what two diseases' maps share."""

from collections.abc import Iterator

from ...fitting import Fit
from ...prediction import predict
from .. import plot
from ..tables.fit import tables
from .study import Item, Source, Study, figure, row, table


def _results(study: Study, fit: Fit) -> Iterator[Item]:
    found, (first, second) = tables(fit)["parameters"], fit.model.data.outcome_names
    delta = study.true("delta")
    rows = {
        f"Shared fraction: {name}": row(
            found.loc[f"shared_fraction[{name}]"],
            "mean",
            study.true("shared_fraction", disease=name),
        )
        for name in (first, second)
    }
    rows["delta"] = row(found.loc["delta"], "mean", delta)
    rows["delta squared"] = row(found.loc["delta_squared"], "mean", delta**2)
    for part in ("structured", "unstructured"):
        for name in ("shared", first, second):
            truth = study.true(f"{part}_sd", component=name)
            rows[f"Sd, {part}: {name}"] = row(found.loc[f"{part}_sd[{name}]"], "mean", truth)
    caption = (
        "Posterior means and 95% intervals. A shared fraction is the part of a disease's variance "
        f"across areas that is shared. The shared component weighs delta squared times as much on "
        f"{first} as on {second}."
    )
    yield Item("Estimates", caption, table(rows))
    for label, name, caption in [
        ("Shared component", "shared", "The pattern that both diseases have, exp(lambda)."),
        ("Specific components", "specific", "Each disease's own pattern, exp(psi)."),
        ("Relative risks", "combined", "Each disease's relative risk, without its intercept."),
    ]:
        yield figure(label, caption, plot.effect, fit, name)
    risk = predict(fit)
    caption = f"The posterior mean of each disease's {risk.attrs['quantity']}."
    yield figure("Risks", caption + study.recovery("risk", risk, "risks"), plot.map, risk)


LI = Source(
    "Li et al. (2016), tuberculosis and helminths in China",
    "shared_component",
    "This follows the paper's Supplement B, which gives the model and has no results, numbered or "
    "not. So nothing here has a number or a printed value: the quantities are those of the "
    "GeoBUGS example behind it, and not the tables of the main article.",
    _results,
)
