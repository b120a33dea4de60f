"""Refuse a sum of terms in which the data could never tell two of them apart."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy import sparse

from ...data_schemas import DataError
from ...data_schemas.errors import listing
from ..gmrf.forms import sampled_form
from ..gmrf.markov import Markov
from .columns import EXACT, designs, fixed_columns, is_explained
from .component import Component
from .drift import Drift


def require_identified(
    components: Sequence[Component],
    published: Sequence[Component],
    drift: Drift,
    rows: np.ndarray,
    one_person: bool,
) -> None:
    """Those that are ``published`` stand as they are, since their priors are part of the model.

    So does a drift that several effects share, under a constraint on what is reported of them.
    """
    if len(published) == len(components) or not rows.any():
        return
    columns, names = fixed_columns(components, rows)
    placed = np.array([name not in drift.columns for name in names], bool)
    twins = _collinear(columns[:, placed], names[placed])
    if len(twins) and not len(_collinear(*fixed_columns(published, rows))):
        raise DataError(
            f"These cannot be told apart in the rows with data: {listing(dict.fromkeys(twins))}. "
            "Remove one. A Smooth, and a second-order RandomWalk, already hold a straight line."
        )
    trusted, probe = designs(published, rows), np.random.default_rng(0).standard_normal(rows.sum())
    signatures = {}
    for latent, design in designs(components, rows).items():
        if latent.columns or not isinstance(latent.prior, Markov):
            continue
        name = latent.label
        prior, _, to_levels, _ = sampled_form(latent.prior, design.shape[1])
        assert isinstance(prior, Markov)
        design = design if to_levels is None else design @ to_levels
        if latent not in trusted:
            _require_own_variation(name, design, probe, columns, one_person and prior.is_standard)
        if len(prior.matrices) == 1:
            signature = design @ (prior.matrices[0] @ (probe @ design))
            signatures[latent] = name, signature / np.linalg.norm(signature)
    for (a, (first, one)), (b, (second, other)) in combinations(signatures.items(), 2):
        if not (a in trusted and b in trusted) and np.linalg.norm(one - other) < EXACT:
            raise DataError(
                f"{first!r} and {second!r} are the same effect on the same levels, so the data "
                "cannot tell their variances apart. Remove one."
            )


def _collinear(columns: np.ndarray, names: np.ndarray) -> np.ndarray:
    _, singular, directions = np.linalg.svd(np.linalg.qr(columns, mode="r"))
    null = directions[np.sum(singular > 1e-9) :]
    return names[abs(null).max(axis=0, initial=0) > 1e-4]


def _require_own_variation(
    name: str, design: sparse.csr_array, probe: np.ndarray, fixed: np.ndarray, one_person: bool
) -> None:
    if is_explained(design @ (probe @ design), fixed):
        raise DataError(
            f"The intercept and the covariates already allow for all that {name!r} could add, so "
            "its variance cannot be learnt. It may have one level, or be a covariate too: remove "
            "it, or take it out of the formula."
        )
    if one_person and (design != 0).sum(axis=0).max() == 1 == (design != 0).sum(axis=1).max():
        raise DataError(
            f"{name!r} has a level for each person, and one result cannot show its variance. "
            "Group the people by something that they share."
        )
