"""Problems for tests that call below the public functions."""

from balclust.blocks import Pool
from balclust.model import Run
from balclust.model.survey import memory_task
from balclust.options import Options


def problem_on(points, k, columns=None, **options):
    """The problem for these points, by default equal-size k-means, and its run."""
    options = Options.of(options)
    run = Run(options.method)
    return memory_task(points, columns or {}, options, Pool(), run).problem(k), run
