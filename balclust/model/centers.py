"""Centers in working coordinates, and the sites at which they may stand."""

from dataclasses import dataclass, replace

import numpy as np

from balclust._util.arrays import Array
from balclust.constraints import Bounds
from balclust.model.places import Places


@dataclass(frozen=True, eq=False)
class Centers:
    """k centers, (k, d). `rows` names the points they are, where each must join its own cluster."""

    at: Array
    rows: Array | None = None

    def subset(self, places: Array) -> "Centers":
        return Centers(self.at[places], None if self.rows is None else self.rows[places])

    def joined(self, other: "Centers") -> "Centers":
        rows = None if self.rows is None or other.rows is None else np.append(self.rows, other.rows)
        return Centers(np.vstack([self.at, other.at]), rows)


@dataclass(frozen=True, eq=False)
class Sites:
    """m `places` as the user gave them, and as `centers`. The first `fixed` are always chosen.

    If the list is `complete`, every center is one of these. Otherwise the centers that are not
    fixed are free, or medoids. `bounds` has each site's, if they belong to sites and not to the
    clusters' numbers.
    """

    places: Places
    centers: Centers
    fixed: int
    complete: bool
    bounds: Bounds | None = None

    @classmethod
    def of(cls, centers: Centers, fixed: int = 0) -> "Sites":
        """A list that a search makes for itself."""
        return cls(Places.of(centers.at), centers, fixed, complete=True)

    def __len__(self) -> int:
        return len(self.places)

    def usable(self, demands: Array, most: float) -> "Sites":
        """Without those that can keep no bounds. A medoid has to fit into its own cluster, which
        holds `most` unless it has a bound of its own.
        """
        rows, bounds = self.centers.rows, self.bounds
        least = np.maximum(0 if rows is None else demands[rows], bounds.lower if bounds else 0)
        fits = least <= (bounds.upper if bounds else most)
        kept = np.flatnonzero(fits | (np.arange(len(self)) < self.fixed))
        places, centers = self.places.subset(kept), self.centers.subset(kept)
        own = bounds and bounds.of(kept, bounds.total)
        return replace(self, places=places, centers=centers, bounds=own)
