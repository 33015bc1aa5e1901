"""What is learned from all the tracks together, and can be applied to others."""

from dataclasses import dataclass, field, replace

import numpy as np

from napari_biadd.analysis.fit_check import FitCheck
from napari_biadd.data.arrays import Array
from napari_biadd.data.decisions import Remarks
from napari_biadd.inference.final import RefinedFit
from napari_biadd.inference.selection.criterion import Evidence
from napari_biadd.paper.mixture import Mixture


@dataclass(frozen=True, eq=False)
class States:
    """The paper's mixture or the refined fit. Neither, if no track is long enough."""

    threshold: float
    """λ, as a number even if it was chosen automatically."""
    mixture: Mixture | None = None
    refined: RefinedFit | None = None
    evidence: tuple[Evidence, ...] = ()
    remarks: Remarks = field(default_factory=Remarks)
    check: FitCheck | None = None
    set_aside: bool = False
    """Whether they are those of movies that blur or lose some of the molecules. Such tracks are
    segmented, but give no occupancy and no rates."""

    @property
    def k(self) -> int:
        return len(self.centres)

    @property
    def centres(self) -> Array:
        """(α, log10 K) of each state. An immobile one is placed at the level of its noise."""
        if self.refined:
            model, immobile = self.refined.model, self.refined.immobile
            recorded = (model.half_msd(1)[0] + model.noise) * model.scale**2
            K = np.where(immobile, recorded, model.K)
            return np.column_stack([model.alpha * ~immobile, np.log10(K)])
        return self.mixture.means if self.mixture else np.empty((0, 2))

    def rescaled(self, factor: float) -> "States":
        """The same states, for lengths that are `factor` times as large in number."""
        mixture, shift = self.mixture, np.array([0, 2 * np.log10(factor)])
        return replace(
            self,
            mixture=replace(mixture, means=mixture.means + shift) if mixture else None,
            refined=self.refined.rescaled(factor) if self.refined else None,
        )
