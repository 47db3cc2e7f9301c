"""fit, assign and score on a task. The Python functions and the commands both end up here.

Each gives a result, and the `Labelling` that gives its labels where they are not held in memory.
"""

from balclust.engine.conclusion import ResultAndRule
from balclust.engine.fitting import assign_task, fit_task
from balclust.engine.scoring import score_task

__all__ = ["ResultAndRule", "assign_task", "fit_task", "score_task"]
