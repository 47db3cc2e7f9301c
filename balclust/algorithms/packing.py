"""Choosing k for rows with sizes, which may not fit whole into the k that the totals suggest."""

from balclust.algorithms.auto import fit_auto
from balclust.errors import InfeasibleError
from balclust.model import Problem, Run, Solution, Task


def fit_packed(task: Task, run: Run) -> tuple[Problem, Solution]:
    """Try the k of the totals first, and others if no packing is found."""
    limits = task.options.limits
    least, most = task.units.cluster_range(limits)
    first = task.units.cluster_count(limits)
    # Ever further from the first k, on both sides, and out to the ends of what the totals allow.
    steps = [sign * 2**power for power in range(most.bit_length() + 1) for sign in (1, -1)]
    failures: list[InfeasibleError] = []
    # Out of time, only a k with far more room is worth a try.
    roomy = min(2 * first, most) if limits.max_size else max(first // 2, least)
    for k in dict.fromkeys(min(max(first + step, least), most) for step in (0, *steps)):
        if late := bool(failures) and run.out_of_time():
            k = roomy
        try:
            problem = task.fit_problem(k)
            solution = fit_auto(problem, run)
        except InfeasibleError as error:
            failures.append(error)
            if late:
                break
            continue
        if failures:
            run.warn(f"Whole rows were not found to fit {first:,} clusters, so there are {k:,}.")
        return problem, solution
    if least == most:
        raise failures[0]
    raise InfeasibleError(
        f"No k from {least} to {most} was found in which whole rows keep the bounds; loosen them"
        + (", or raise --time-limit." if run.cut_short else "."),
        proven=False,
    )
