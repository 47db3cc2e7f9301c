"""What the user is told where rows have no place: an error with its cause, or a warning.

This is the one place that makes an `InfeasibleError` of an outcome, and says "Proved impossible".
"""

import math
from dataclasses import replace

import numpy as np

from balclust._util.arrays import Array
from balclust.algorithms.subset_program import fit_subsets, suits_subsets
from balclust.assignment.assign import assign
from balclust.assignment.overflow import incumbent_at
from balclust.constraints import Infeasible
from balclust.engine.presolve import any_centers, refuted_at_length
from balclust.engine.problems import Problems
from balclust.engine.remedies import remedies
from balclust.engine.routes import MOST_RETRIED, Outcome
from balclust.errors import InfeasibleError, rounded_up
from balclust.model import Centers, Incumbent, Problem, Run, Task
from balclust.model.objective import MEDIAN
from balclust.model.solution import all_labels
from balclust.model.units import MOST_CLUSTERS
from balclust.search.params import plan_of


def infeasible_error(
    problems: Problems, k: int, derived: bool, outcome: Outcome
) -> InfeasibleError:
    """For an outcome that may not be written. If k was `derived`, a proof must hold for all."""
    task, run, problem = problems.task, problems.run, problems(k)
    sites, given = problem.candidates, not task.fixed and problem.fixed == k
    exists = given or (k <= problem.n and problem.k == k and (sites is None or k <= len(sites)))
    proof = outcome if isinstance(outcome, Infeasible) else Infeasible("")
    if not proof.proven and exists:
        proof = _later_proof(problems, problem, derived) or proof
    proven = proof.proven and (proof.any_k or not derived)
    if proven:
        # Only where some pairs are forbidden might other centers do.
        forbidding = problem.has_reach_limit or problem.medoids
        tied = problem.fixed == k and not derived and forbidding
        sentences = [f"Proved impossible{' for these centers' * bool(tied)}: {proof.reason}"]
    else:
        sentences = [_none_found(problem, derived, run), "" if proof.proven else proof.reason]
        if isinstance(outcome, Incumbent) and task.row_rules:
            labels = all_labels(outcome.problem, outcome.solution)
            sentences += [
                f"The nearest labels break {each}."
                for each in broken_rules(outcome.problem, labels, run)
            ]
    advice = remedies(task, None if derived else k, fitting=not given)
    # Rows are named once: by the proof, or else by the first advice that has some.
    named = proven and ": row " in proof.reason
    if exists and not advice:
        widest = problems(_most_clusters(task)) if derived and not task.has_sites else problem
        sentences.append(_radius_advice(task, widest, named, run))
    named, leaving = named or ": row " in sentences[-1], "Add --allow-unassigned to leave them out."
    sentences.append(advice or _rule_advice(task, outcome, proven))
    if named and not (task.has_rules or problem.may_leave):
        sentences.append(leaving)
    elif exists and not (task.has_rules or problem.may_leave):
        found = outcome if isinstance(outcome, Incumbent) else _leaving_rows_out(problem, run)
        if found and found.solution.left and not found.violations.constraints:
            sentences += [_no_place(task, found, run), leaving]
    return InfeasibleError(" ".join(filter(None, sentences)), proven)


def _rule_advice(task: Task, outcome: Outcome, proven: bool) -> str:
    limits, rules = task.options.limits, task.row_rules
    if limits.max_moves not in (None, "least") and not proven:
        return "Try --max-moves least, which shows how many moves are needed."
    equal = limits.are_default and not task.has_site_bounds
    if rules.together and equal and not (isinstance(outcome, Infeasible) and outcome.any_k):
        return "Sizes are equal by default, and --tolerance loosens them."
    return ""


def broken_rules(problem: Problem, labels: Array, run: Run) -> list[str]:
    """Each rule that these labels break, with the rows that do."""
    return [
        rule.name
        + (f": {run.name_rows(rows)}" if len(rows := rule.culprits(labels, problem.k)) else "")
        for rule in problem.without_default_lower().constraints
        if rule.violations(labels, problem.k).any()
    ]


def _most_clusters(task: Task) -> int:
    return max(min(task.units.cluster_range(task.options.limits)[1], MOST_CLUSTERS), 1)


def _later_proof(problems: Problems, problem: Problem, derived: bool) -> Infeasible | None:
    task, proof = problems.task, refuted_at_length(problem, problems.run)
    if not derived or (proof and proof.any_k):
        return proof
    if problem.max_radius < math.inf and not (problem.may_leave or problem.geometry.sites):
        from balclust.algorithms.lower_bounds.count import least_count

        if not task.has_site_bounds and least_count(problem.in_memory()) > _most_clusters(task):
            reason = f"no k keeps the size bounds and {problem.reach}."
            return Infeasible(reason, proven=True, any_k=True)
    return None


def _none_found(problem: Problem, derived: bool, run: Run) -> str:
    wanted = f"{problem.clusters} within {problem.limits}"
    start = f"No k={problem.k:,} {wanted} were found"
    start = f"No k was found that gives {wanted}" if derived else start
    return f"{start}{' in time' * run.cut_short}, though they may exist."


def _radius_advice(task: Task, problem: Problem, named: bool, run: Run) -> str:
    """The radius that k-center reaches under the bounds, if the limit is below it; and the rows
    beyond the limit, unless some are `named` already.
    """
    if task.options.limits.max_radius is None or (problem.sites and problem.fixed < problem.k):
        return ""
    from balclust.algorithms.objectives import fit_objective

    balls, plan = problem.relaxed().of_radius(), plan_of(problem, run)
    if not problem.has_room:
        return ""
    if problem.sites:
        found = assign(balls, problem.sites.centers.subset(np.arange(problem.k)), run)
    else:
        found = fit_objective(balls, plan, run)
    if found is None or not problem.max_radius < found.cost <= problem.geometry.longest:
        return ""
    far = np.flatnonzero(found.distances > problem.max_radius)
    limit = found.cost * problem.frame.unit
    rows = f"At best, {len(far):,} of {problem.n:,} rows lie beyond it: {run.name_rows(far)}. "
    return rows * bool(len(far) and not named) + f"Raise --max-radius to {rounded_up(limit, 4):g}."


def _leaving_rows_out(problem: Problem, run: Run) -> Incumbent | None:
    """A solution that shows which rows have no place, if that is cheap."""
    affordable = problem.points.allowance is None and problem.n * problem.k <= MOST_RETRIED
    if not (affordable and problem.bounds.total) or run.method.from_paper:
        return None
    if suits_subsets(problem):
        found = fit_subsets(replace(problem, may_leave=True), run)
        return found if isinstance(found, Incumbent) else None
    if problem.fixed < problem.k:
        # The totals are at fault, so it matters little where the centers stand.
        problem = replace(problem, medoids=False, max_radius=math.inf)
    centers = any_centers(problem)
    centers = centers if problem.medoids else Centers(centers.at)
    return incumbent_at(replace(problem, objective=MEDIAN), centers, np.arange(problem.k), run)


def _no_place(task: Task, found: Incumbent, run: Run) -> str:
    rows, units = np.flatnonzero(found.solution.labels < 0), task.units
    size = f", of total size {units.shown(task.sizes[rows].sum())}" if units.sized else ""
    return f"No place was found for {len(rows):,} of {units.n:,} rows{size}: {run.name_rows(rows)}."


def with_rows_left_out(task: Task, found: Incumbent, run: Run) -> Incumbent:
    """A feasible solution as it is reported, with warnings of what had to give way."""
    problem, solution = found.problem, found.solution
    if solution.left:
        run.warn(f"{_no_place(task, found, run)} They have no cluster.")
    left = problem.bounds.total - solution.sizes.sum()
    least = max(solution.least_left, problem.bounds.total - sum(problem.bounds.upper.tolist()))
    if task.units.sized and least < left and not found.exact:
        run.warn(
            "Whole rows might be packed more tightly. For these centers, a size of at least "
            f"{task.units.shown(least)} has to be left out."
        )
    if found.violations.underfilled:
        run.warn("Some clusters are below the default lower bound, which had to give way.")
        problem = problem.without_default_lower()
    if any(found.violations):
        solution = replace(solution, lower_bound=0.0, assumed_bound=0.0)
    return replace(found, problem=problem, solution=solution)
