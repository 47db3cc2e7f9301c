"""One command, from request to published outputs."""

import math
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from balclust.blocks import Pool
from balclust.engine import ResultAndRule, assign_task, fit_task, score_task
from balclust.errors import BalclustError, InfeasibleError, UsageError
from balclust.io.formats.opening import limit_threads
from balclust.io.input.centers import GivenCenters
from balclust.io.input.dataset import Dataset, input_rows
from balclust.io.input.inputs import places_of, read_inputs
from balclust.io.input.loading import Loader
from balclust.io.input.numbering import numbered
from balclust.io.output.plan import claim, plan
from balclust.io.output.publishing import Outputs
from balclust.io.output.report import report_of
from balclust.io.output.writing import write_all
from balclust.io.request import Request
from balclust.io.scratch import Scratch
from balclust.model import Run


def execute(request: Request, scratch: Scratch, run: Run) -> dict[str, Any]:
    """Returns the report, whether or not it was asked for as a file."""
    claimed = claim(request, Outputs(scratch))
    with ExitStack() as stack:
        pool = stack.enter_context(Pool.open(request.options.method.threads))
        pool.progress = run.progress
        limit_threads(pool.threads)
        with run.phase("read"):
            request, dataset, given = read_inputs(Loader(request, pool, scratch, stack, run))
            planned = plan(claimed, dataset, _known_count(request, dataset, given))
        known = len(dataset.dropped) == dataset.rows - dataset.task.points.n
        run.input_rows = partial(input_rows, dropped=dataset.dropped) if known else None
        run.row_names = dataset.row_names() if dataset.mode == "memory" else None
        from_reading = len(run.warnings)
        try:
            (result, labelling), label_names = _solve(request, dataset, given, run)
        except BalclustError:
            # A reader's warning may name the cause. Later ones are about a result that never came.
            del run.warnings[from_reading:]
            raise
        if (rows := result.center_rows) is not None and not dataset.task.has_table_rows:
            result = replace(
                result, center_rows=np.where(rows < 0, -1, input_rows(rows, dataset.dropped))
            )

        def report() -> dict[str, Any]:
            latest = replace(result, warnings=tuple(run.warnings), seconds=run.seconds)
            return report_of(latest, request, dataset, label_names) | {"route": run.route}

        write_all(planned, dataset, result, labelling, report, run)
        return report()


def _known_count(request: Request, dataset: Dataset, given: GivenCenters | None) -> int | None:
    """k, if that takes no search."""
    task, limits = dataset.task, request.options.limits
    if task.groups is not None or request.k == "best":
        return None
    if request.k or given:
        return len(given.values) if given else request.k
    searched = task.units.sized or task.has_sites or task.has_rules or limits.allow_unassigned
    if request.command == "fit" and limits.max_radius is None and not searched:
        return task.units.cluster_count(limits)
    return None


def _solve(
    request: Request, dataset: Dataset, given: GivenCenters | None, run: Run
) -> tuple[ResultAndRule, list[str] | None]:
    """The answer, and for `score` what each cluster was called."""
    task, centers = dataset.task, None if given is None else places_of(given, dataset)
    if request.command == "fit":
        return fit_task(task, request.k, run), None
    if request.command == "assign":
        assert centers is not None
        return assign_task(task, centers, run), None
    if task.groups is not None and request.k and not given:
        raise UsageError("With --group-by, score finds each group's k in its labels. Drop -k.")
    assert dataset.labels is not None and request.k != "best"
    leaving = request.options.limits.allow_unassigned
    names, clusters = numbered(dataset.labels, request.k, given, leaving, run)
    if "-1" in names:
        run.warn("Label -1 is scored as a cluster. If it marks noise, add --allow-unassigned.")
    if given is None:
        task = replace(task, row_rules=replace(task.row_rules, cluster_names=names))
    result, rule = score_task(task, clusters, len(names), centers, run)
    if result.cost == math.inf:
        rows = run.name_rows(np.flatnonzero(np.isinf(result.distances)))
        raise InfeasibleError(
            f"The labels use pairs that are barred, so they have no cost: {rows}."
        )
    if task.groups is not None:
        # A label that several groups have is a cluster in each.
        places, served = np.arange(result.k) % len(names), clusters >= 0
        places[result.labels[served]] = clusters[served]
        names = [names[at] for at in places]
    return (result, rule), names
