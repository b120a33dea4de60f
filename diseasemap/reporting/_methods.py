"""A methods paragraph, written from what was fitted."""

from importlib.metadata import version

import numpy as np

from ..data_schemas import AreaCounts
from ..data_schemas.errors import counted
from ..fitting import Fit
from ..prediction.draws import posterior_of

_KERNELS = {"exponential": "exponential", "matern32": "Matérn 3/2", "matern52": "Matérn 5/2"}
_LINKS = {"queen": "shared a border or a corner", "rook": "shared a border"}
_SAMPLERS = {
    "laplace": "The posterior was approximated by Laplace's method, from which {total:,} draws "
    "were taken.",
    "nuts": "The posterior was sampled with the No-U-Turn sampler, in {chains} chains of {draws:,} "
    "draws after tuning.",
}


def methods(fit: Fit) -> str:
    """Sentences that a paper's methods section can start from."""
    model, sizes = fit.model, posterior_of(fit).sizes
    family = model._likelihood.name.replace("_", " ").replace("poisson", "Poisson")
    covariates = ", ".join(model._formula.columns)
    sampler = _SAMPLERS.get(fit.method, "The posterior is represented by {total:,} draws.")
    failed = ", ".join(check.name for check in fit.checks if not check.passed)
    sentences = [
        _areas(fit) if isinstance(model.data, AreaCounts) else _points(fit),
        f"The likelihood was {family.replace('bern', 'Bern')}, with a {model._likelihood.link} link"
        + (f" and the covariates {covariates}." if covariates else " and no covariates."),
        *model.notes,
        "The priors were: " + "; ".join(f"{k} ~ {v}" for k, v in model.priors.items()) + ".",
        "The PyMC model was then edited by hand, and this text does not describe the edit."
        * model.edited,
        sampler.format(
            chains=sizes["chain"], draws=sizes["draw"], total=sizes["chain"] * sizes["draw"]
        ),
        "The fit met the criteria for convergence."
        if fit.converged
        else "The fit did not converge.",
        f"These checks were not passed: {failed}." * bool(failed),
        "Estimates are posterior means with equal-tailed 95% credible intervals, unless stated.",
        f"The analysis used diseasemap {version('diseasemap')} and PyMC {version('pymc')}.",
    ]
    return " ".join(sentence for sentence in sentences if sentence)


def _areas(fit: Fit) -> str:
    counts = fit.model.data
    when = "" if counts.times is None else f" at {len(counts.times)} times"
    rule = _LINKS.get(counts.graph.rule, "were linked in the graph supplied")
    hidden = int(counts.censored.sum())
    return (
        f"We fitted a Bayesian {fit.model.title.lower()} to {counts.observed.sum():,} counts from "
        f"{len(counts.graph):,} areas{when}. Areas were neighbours if they {rule} "
        f"({len(counts.graph.pairs):,} links)."
        + "".join(f" {note}" for note in counts.graph.notes)
        + f" We treated {counted(hidden, 'suppressed count')} as censored." * bool(hidden)
    )


def _points(fit: Fit) -> str:
    model, survey, field = fit.model, fit.model.data, fit.model._field
    sites = len(np.unique(survey.site_index[survey.observed]))
    text = (
        f"We fitted a Bayesian {model.title[0].lower()}{model.title[1:]} to the results "
        f"of {survey.examined.sum():,} people examined at {sites:,} sites."
    )
    if field is None:
        text += " It had no spatial field."
    else:
        carried = {
            "exact": "",
            "knots": f", as a predictive process on {len(field.support):,} knots",
            "vecchia": f", in Vecchia's approximation with {field.neighbours} neighbours",
        }
        text += (
            f" Spatial variation followed a Gaussian process with {_KERNELS[field.kernel.name]} "
            f"correlation{carried[field.kind]}."
        )
    text += " Each site also had independent noise (a nugget)." * model._nugget
    return text + " Results were adjusted for the test's accuracy." * bool(model._likelihood.inputs)
