"""Which of several labellings of the same cost is given out."""

from balclust.assignment.transport.ties import untied
from balclust.model import Problem, Run, Solution, Task

# On a graph of up to this many vertices, a search tries to mend what the squares leave in pieces.
MOST_VERTICES = 2000


def with_ties_broken(task: Task, problem: Problem, solution: Solution, run: Run) -> Solution:
    """The least squared distance decides. That keeps most clusters of a graph whole, but not all:
    it can send every neighbour of a center to another one.
    """
    solution, graph = untied(problem, solution), task.geometry.adjacency()
    sums = problem.power == 1 and not problem.objective.bottleneck and not problem.points.has_sizes
    if task.adjacency or not (graph and sums and solution.priced):
        return solution
    if not problem.n == graph.n <= MOST_VERTICES:
        return solution
    from balclust.algorithms.connected import whole_at_no_cost

    return whole_at_no_cost(problem, graph, solution, run)
