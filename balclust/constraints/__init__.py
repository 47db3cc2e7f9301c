"""What clusters have to keep. Each constraint is one file; `base.py` says what it has to answer."""

from balclust.constraints.apart import Apart, CannotLink
from balclust.constraints.base import Choices, Constraint, Exchanges, Infeasible, Wording
from balclust.constraints.bounds import Bounds
from balclust.constraints.capacity import Capacity
from balclust.constraints.connectivity import Connectivity
from balclust.constraints.moves import MoveLimit
from balclust.constraints.pins import Pins
from balclust.constraints.strata import Strata
from balclust.constraints.tally import NOBODY, Tally
from balclust.constraints.together import Together

__all__ = [
    "NOBODY",
    "Apart",
    "Bounds",
    "CannotLink",
    "Capacity",
    "Choices",
    "Connectivity",
    "Constraint",
    "Exchanges",
    "Infeasible",
    "MoveLimit",
    "Pins",
    "Strata",
    "Tally",
    "Together",
    "Wording",
]
