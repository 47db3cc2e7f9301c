"""What clusters have to keep. Each constraint is one file; `base.py` says what it has to answer."""

from balclust.constraints.base import Choices, Constraint, Exchanges, Infeasible, Wording
from balclust.constraints.bounds import Bounds
from balclust.constraints.capacity import Capacity
from balclust.constraints.connectivity import Connectivity

__all__ = [
    "Bounds",
    "Capacity",
    "Choices",
    "Connectivity",
    "Constraint",
    "Exchanges",
    "Infeasible",
    "Wording",
]
