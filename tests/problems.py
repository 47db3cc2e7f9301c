"""Problems for tests that call below the public functions."""

from balclust.blocks import Pool
from balclust.options import Goal, Limits, Method, Options
from balclust.run import Run
from balclust.task import Rows, memory_task


def problem_on(points, k):
    """Equal-size k-means on these points, and its run."""
    options = Options(Goal(), Limits(), Method())
    run = Run(options.method)
    return memory_task(Rows(points), options, Pool(), run).problem(k), run
