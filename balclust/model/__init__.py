"""What is solved and what an answer is: Task, Problem and Solution, and their parts."""

from balclust.constraints import Bounds
from balclust.model.budget import Budget
from balclust.model.costs import Costs
from balclust.model.incumbent import Incumbent
from balclust.model.labelling import Labelling
from balclust.model.places import Centers, Sites
from balclust.model.problem import Problem
from balclust.model.run import Run
from balclust.model.solution import Solution, measure
from balclust.model.task import Task

__all__ = [
    "Bounds",
    "Budget",
    "Centers",
    "Costs",
    "Incumbent",
    "Labelling",
    "Problem",
    "Run",
    "Sites",
    "Solution",
    "Task",
    "measure",
]
