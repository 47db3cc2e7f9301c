"""One command, from request to published outputs."""

from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from typing import Any

from balclust.blocks import Pool
from balclust.engine import ResultAndRule, assign_task, fit_task, score_task
from balclust.errors import InfeasibleError, UsageError, require_extra
from balclust.io.formats.opening import limit_threads, open_sources
from balclust.io.input.advice import advice
from balclust.io.input.centers import GivenCenters, positions_of
from balclust.io.input.dataset import Dataset, input_rows
from balclust.io.input.labels import file_labels, numbered, with_label_column
from balclust.io.input.layout import choose
from balclust.io.input.loading import Loader
from balclust.io.input.matching import load_centers, matched_layout, unrepeated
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
        limit_threads(pool.threads)
        with run.phase("read"):
            given = None
            if request.centers is not None:
                given, request = load_centers(request, pool, scratch)
            _check_before_reading(request)
            request, dataset, given = _read(Loader(request, pool, scratch, stack, run), given)
            planned = plan(claimed, dataset, _known_count(request, dataset, given))
        known = len(dataset.dropped) == dataset.rows - dataset.task.points.n
        run.input_rows = partial(input_rows, dropped=dataset.dropped) if known else None
        (result, labelling), label_names = _solve(request, dataset, given, scratch, run)
        if (rows := result.center_rows) is not None:
            result = replace(result, center_rows=input_rows(rows, dataset.dropped))

        def report() -> dict[str, Any]:
            latest = replace(result, warnings=tuple(run.warnings), seconds=run.seconds)
            return report_of(latest, request, dataset, label_names)

        write_all(planned, dataset, result, labelling, report, run)
        return report()


def _check_before_reading(request: Request) -> None:
    if (flag := request.placement.flag) and (reason := request.needs_memory()):
        raise UsageError(f"{flag} cannot be used here, because {reason}. Drop one of them.")
    if request.placement.scheduler is not None:
        require_extra("distributed", "dask", "--scheduler")
    if request.options.goal.metric == "graph":
        require_extra("scipy", "graph", "--metric graph")


def _read(
    loader: Loader, given: GivenCenters | None
) -> tuple[Request, Dataset, GivenCenters | None]:
    """The request as the files complete it, the input, and the centers in its order of features."""
    request, goal = loader.request, loader.request.options.goal
    reading = replace(request.reading, matrix=goal.metric == "precomputed")
    sources = open_sources(request.inputs, reading, loader.scratch)
    request = with_label_column(request, sources[0])
    loader = replace(loader, request=request)
    warnings: list[str] = []
    if not goal.has_coordinates:
        dataset = loader.vertices(sources)
    else:
        if given is None:
            layout, warnings = choose(sources, request.choosing, goal.metric)
        else:
            layout, given, warnings = matched_layout(sources, request, given)
        dataset = loader.points(sources, layout, given.scaling if given else None)
    if given and not request.options.limits.unbounded:
        warnings += unrepeated(given, request.choosing)
    noted = [warning for source in sources for warning in source.notes.warnings]
    for warning in (*noted, *warnings, *advice(dataset)):
        loader.run.warn(warning)
    if dropped := dataset.rows - dataset.task.points.n:
        loader.run.warn(
            f"{dropped:,} of {dataset.rows:,} rows have missing values, and were dropped: "
            "they have no cluster."
        )
    return request, dataset, given


def _known_count(request: Request, dataset: Dataset, given: GivenCenters | None) -> int | None:
    """k, if that takes no search."""
    limits, units = request.options.limits, dataset.task.units
    if request.k or given:
        return len(given.values) if given else request.k
    if request.command == "fit" and limits.max_radius is None and not units.sized:
        with suppress(InfeasibleError):
            return units.cluster_count(limits)
    return None


def _solve(
    request: Request, dataset: Dataset, given: GivenCenters | None, scratch: Scratch, run: Run
) -> tuple[ResultAndRule, list[str] | None]:
    """The answer, and for `score` what each cluster was called."""
    if request.command == "fit":
        return fit_task(dataset.task, request.k, run), None
    centers = None if given is None else given.values
    if given and given.names is not None and dataset.names is not None:
        centers = positions_of(given.names, dataset.names, given.name)
    if request.command == "assign":
        assert centers is not None
        return assign_task(dataset.task, centers, run), None
    file = request.labels
    labels = dataset.labels() if file is None else file_labels(file, dataset, scratch)
    names, clusters = numbered(labels, request.k, given, run)
    if "-1" in names:
        run.warn("Label -1 is scored as a cluster. If it marks noise, remove those rows.")
    return score_task(dataset.task, clusters, len(names), centers, run), names
