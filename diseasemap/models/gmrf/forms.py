"""The form in which the engine samples a Gaussian prior.

A walk's variable is its coefficients in a dense basis, which has the constraints built in. In that
form every row would touch every time. So the engine samples the walk's levels, whose precision is
banded, under explicit constraints, and turns them into the variable afterwards.
"""

from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from ..tensors import Tensor
from .markov import Markov

_SHORT = 12  # levels, up to which a basis is cheaper than a constraint for each copy


class GaussianPrior(Protocol):
    """The prior of a latent vector, with mean zero, as the sampler's linear algebra sees it."""

    @property
    def parameters(self) -> Tensor:
        """The vector of numbers that the precision depends on."""

    @property
    def groups(self) -> np.ndarray:
        """A label for each element: those with the same label sum to zero; -1 is free."""

    def pattern(self) -> tuple[np.ndarray, np.ndarray]:
        """Rows and columns of one triangle of the precision. Repeated entries add up."""

    def precision(self, parameters: np.ndarray) -> tuple[np.ndarray, float, np.ndarray | None]:
        """The entries at ``pattern``, the log determinant, and any dense projection.

        With a projection, designs apply to ``projection @ latent`` and not to the latent.
        """


class Form(NamedTuple):
    """A vector with this prior and ``constraints @ vector = 0``.

    Attributes
    ----------
    design
        From it to what the model's designs apply to. None stands for the identity.
    to_variable
        From its first axis to the variable's. None stands for the identity.
    """

    prior: GaussianPrior
    constraints: sparse.coo_array
    design: sparse.csr_array | None = None
    to_variable: np.ndarray | None = None


def sampled_form(prior: GaussianPrior, columns: int) -> Form:
    """``columns`` are those of its designs, which apply to levels if they outnumber its own."""
    if not isinstance(prior, Markov) or columns == len(prior):
        return Form(prior, _group_sums(prior.groups))
    if prior.factors:
        return _product(prior, *prior.factors)
    assert prior.levels is not None
    basis, precision, sums = prior.levels
    return Form(Markov.free(precision), sparse.coo_array(sums), None, (precision @ basis).T)


def _product(prior: Markov, outer: Markov, inner: Markov) -> Form:
    # The constraints' block costs copies^3, and a dense basis copies * levels^3 at a slower pace.
    if not outer.levels or len(outer) <= _SHORT or 10 * len(outer) ** 3 < len(inner) ** 2:
        design = sparse.kron(_basis(outer), _basis(inner), "csr")
        return Form(prior, _group_sums(prior.groups), design)
    walk = sampled_form(outer, len(outer.levels.basis))
    assert isinstance(walk.prior, Markov)
    whole = replace(walk.prior.times(inner), log_det=prior.log_det)
    # In a group that sums to zero, the first member's constraints follow from the others'.
    labels, first = np.unique(inner.groups, return_index=True)
    members = np.delete(np.arange(len(inner)), first[labels >= 0])
    by_member = sparse.kron(walk.constraints, sparse.eye_array(len(inner), format="csr")[members])
    constraints = sparse.vstack([_group_sums(whole.groups), by_member], "coo")
    constraints.eliminate_zeros()
    design = sparse.kron(sparse.eye_array(len(walk.prior)), _basis(inner), "csr")
    return Form(whole, constraints, design, walk.to_variable)


def _basis(prior: Markov) -> sparse.csr_array:
    return sparse.csr_array(prior.levels.basis if prior.levels else sparse.eye_array(len(prior)))


def _group_sums(groups: np.ndarray) -> sparse.coo_array:
    members = np.flatnonzero(groups >= 0)
    shape = groups.max() + 1, len(groups)
    return sparse.coo_array((np.ones(len(members)), (groups[members], members)), shape)
