"""What is solved and what an answer is: Task, Problem and Solution, and their parts."""

from balclust.model.bounds import Bounds
from balclust.model.costs import Costs
from balclust.model.labelling import Labelling
from balclust.model.problem import Centers, Problem
from balclust.model.run import Run
from balclust.model.solution import Solution, measure
from balclust.model.task import Task

__all__ = [
    "Bounds",
    "Centers",
    "Costs",
    "Labelling",
    "Problem",
    "Run",
    "Solution",
    "Task",
    "measure",
]
