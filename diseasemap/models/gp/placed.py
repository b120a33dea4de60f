"""A field once it lies over a survey: at every site, at knots, or by nearest neighbours."""

from dataclasses import dataclass
from typing import ClassVar, Protocol

from scipy import sparse

from ...data_schemas import Locations
from ..building.effects import Effect, Latent
from ..building.latents import Name
from ..tensors import Tensor
from .dense import DenseProcess
from .geometry import FieldGeometry
from .kernels import Kernel
from .solvers import Dense, Nearest, Solver
from .vecchia import VecchiaProcess

_MIN_NEIGHBOURS = 30  # with fewer, a map shows seams where one neighbour replaces another


class PlacedField(Protocol):
    """``support`` holds the places that carry the field, and ``dim`` names their dimension.

    A ``projected`` field is everywhere a weighted sum of its values there. One with ``neighbours``
    conditions each value on that many others; 0 stands for all.
    """

    support: Locations
    kernel: Kernel
    neighbours: int
    dim: ClassVar[str]
    projected: ClassVar[bool]

    def process(self, sites: Locations, decay: Tensor) -> DenseProcess | VecchiaProcess:
        """Its precision on the support when its variance is 1, and its projection to the sites."""

    def solver(self, *, with_variance: bool) -> Solver:
        """Its conditional at new places."""

    def words(self) -> str:
        """Follows "a Gaussian process", to say how it is approximated."""


def unit_effect(
    field: PlacedField, name: Name, dim: str, sites: Locations, decay: Tensor
) -> tuple[Effect, Tensor]:
    """The field with variance 1 at the sites, and its values on the support."""
    process = field.process(sites, decay)
    raw = process.variable(f"{name.stem}_raw", dim)
    latent = Latent(raw, process, projected=field.projected, label=name.label)
    return Effect.of(process.at_sites(raw), latent, sparse.eye_array(len(sites))), raw


@dataclass(eq=False)
class AtSites:
    support: Locations
    kernel: Kernel
    neighbours: int = 0

    dim: ClassVar[str] = "site"
    projected: ClassVar[bool] = False

    def process(self, sites: Locations, decay: Tensor) -> DenseProcess | VecchiaProcess:
        return DenseProcess(self.kernel, decay, self.support.distances(chordal=self.kernel.chordal))

    def solver(self, *, with_variance: bool) -> Solver:
        return Dense(FieldGeometry.of(self.support, self.kernel), with_variance)

    def words(self) -> str:
        return ""


class AtKnots(AtSites):
    dim, projected = "knot", True

    def process(self, sites: Locations, decay: Tensor) -> DenseProcess:
        among = self.support.distances(chordal=self.kernel.chordal)
        to_sites = sites.distances(self.support, chordal=self.kernel.chordal)
        return DenseProcess(self.kernel, decay, among, to_sites)

    def words(self) -> str:
        return f", as a predictive process on {len(self.support):,} knots"


class AtNeighbours(AtSites):
    def process(self, sites: Locations, decay: Tensor) -> VecchiaProcess:
        return VecchiaProcess(self.kernel, decay, sites, self.neighbours)

    def solver(self, *, with_variance: bool) -> Nearest:
        geometry = FieldGeometry.of(self.support, self.kernel)
        return Nearest(geometry, max(self.neighbours, _MIN_NEIGHBOURS))

    def words(self) -> str:
        return f", in Vecchia's approximation with {self.neighbours} neighbours"
