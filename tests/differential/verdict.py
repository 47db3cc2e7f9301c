"""Runs a job, and says what is wrong with its result."""

import traceback
import warnings
from dataclasses import replace

import numpy as np

import balclust
from tests import oracles
from tests.differential import oracle
from tests.differential.rules import (
    TENTHS,
    groups_of,
    has_default_sums,
    possible_counts,
    rules_of,
    working,
)

#: These are faults of the product, whatever the job.
FAULTS = ("crash", "broken constraint", "false claim")
#: These show where a heuristic falls short. The last is the oracle's shortfall.
SHORTFALLS = ("no answer", "over 1% above", "oracle unsettled")
ROUNDING, DEFAULT_SHARE = 1e-6, 0.05


def verdicts(job, solve=oracle.solve):
    """Pairs of a kind, from `FAULTS` or `SHORTFALLS`, and what was seen."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            outcome = run(job)
    except balclust.InfeasibleError as error:
        outcome = error
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        return [("crash", f"{error!r} in {place.name}")]
    found = []
    try:
        judge = _judge_refusal if isinstance(outcome, Exception) else _judge_result
        for verdict in judge(job, outcome, solve):
            found.append(verdict)
    except oracle.UnsettledError:
        found.append(("oracle unsettled", ""))
    return found


def run(job):
    if job.command == "fit":
        return balclust.fit(job.data, job.k, **job.keywords())
    if job.command == "assign":
        return balclust.assign(job.data, job.centers, **job.keywords())
    return balclust.score(job.data, job.labels, job.centers, **job.keywords())


def _is_feasible(job, rows, counts, solve):
    counts = (k for k in counts if k <= len(rows) or job.command != "fit")
    return any(solve(rules_of(job, rows, k), any_cost=True) for k in counts)


def _judge_refusal(job, error, solve):
    if ("Proved impossible" in str(error)) and not error.proven:
        yield "false claim", f"it says so, but is not proven: {error}"
    groups = groups_of(job).values()
    feasible = (_is_feasible(job, rows, possible_counts(job, rows), solve) for rows in groups)
    if (any if job["allow_unassigned"] else all)(feasible):
        yield "false claim" if error.proven else "no answer", str(error)


def _judge_result(job, result, solve):
    if any("fault in balclust" in warning for warning in result.warnings):
        yield "false claim", " ".join(result.warnings)
    parts, broken = [], []
    for name, rows in groups_of(job).items():
        own = [at for at, cluster in enumerate(result.clusters) if cluster.group == name]
        if own:
            parts.append(part := _Part(job, result, rows, own))
            broken += part.broken()
        elif not job["allow_unassigned"] or (result.labels[rows] >= 0).any():
            broken.append(f"group {name} has no clusters")
        elif _is_feasible(job, rows, possible_counts(job, rows), solve):
            proven = any("Proved impossible" in warning for warning in result.warnings)
            yield "false claim" if proven else "no answer", f"group {name} was left out"
    if job.command == "score":
        if result.feasible != (not broken):
            yield "false claim", f"feasible is {result.feasible}, with {broken}"
    elif broken:
        yield "broken constraint", ", ".join(broken)
        return
    total = max if job["objective"] == "center" else sum
    cost = total(part.cost for part in parts)
    if np.isfinite(cost) and not np.isclose(cost, result.cost, ROUNDING, 1e-9):
        yield "false claim", f"the cost is {cost}, not {result.cost}"
    moved = sum(part.rules.row_rules.moved(part.labels) for part in parts)
    if job["previous"] is not None and moved != result.moved_rows:
        yield "false claim", f"{moved} rows moved, not {result.moved_rows}"
    if not broken:
        yield from _judge_claims(job, result, parts, total, solve)


def _judge_claims(job, result, parts, total, solve):
    def best_cost(rules):
        """The oracle's cost, if it leaves out as much as the result."""
        bests = [solve(each) for each in rules]
        if None in bests or any(b.left != p.left for b, p in zip(bests, parts, strict=True)):
            return np.inf, bests
        return total(best.cost for best in bests), bests

    def above(claim, truth):
        return claim is not None and claim > truth * (1 + ROUNDING) + 1e-9

    anti = job["objective"] == "anticluster"
    given = np.inf if anti else best_cost([part.at_its_centers() for part in parts])[0]
    if above(result.cost * (1 - (result.assignment_gap or 0)), given):
        yield (
            "false claim",
            f"gap {result.assignment_gap} at {result.cost}, but {given} is possible",
        )
    if job.command == "score":
        if result.best_cost is not None and above(result.best_cost * (1 - result.best_gap), given):
            yield "false claim", f"best_cost is {result.best_cost}, but {given} is possible"
        return
    best, bests = best_cost([part.rules for part in parts])
    if job.k == "best" and best < np.inf and len(parts) == 1:
        (part,) = parts
        counts = (k for k in possible_counts(job, part.rows) if k * job["min_size"] <= job.n)
        best = min(best_cost([rules_of(job, part.rows, k)])[0] for k in counts)
    factor = result.guarantee.factor if result.guarantee else np.inf
    for name, claim in (
        ("lower_bound", result.lower_bound),
        ("optimal", result.cost * result.optimal),
        ("guarantee", result.cost / factor),
    ):
        if above(claim, min(best, given, result.cost)):
            yield "false claim", f"{name} says at least {claim}, but {best} is possible"
    if result.k_lower_bound and len(parts) == 1:
        fewer = [k for k in possible_counts(job, parts[0].rows) if k < result.k_lower_bound]
        serving_all = replace(job, options=job.options | {"allow_unassigned": False})
        if _is_feasible(serving_all, parts[0].rows, fewer, solve):
            yield "false claim", f"fewer than {result.k_lower_bound} clusters will do"
    hurried = (job["effort"] == "fast" and job.n > 12) or result.stop_reason == "time_limit"
    if hurried or job["algorithm"] or job["partition"]:
        return
    if job["max_moves"] == "least" and not any(part.left for part in parts):
        for part in parts:
            fewer = replace(part.rules.row_rules, most_moves=part.rules.row_rules.most_moves - 1)
            if solve(replace(part.rules, row_rules=fewer, leaves=False), any_cost=True):
                yield "over 1% above", f"{fewer.most_moves} moves will do"
    if any(each and each.left < part.left for each, part in zip(bests, parts, strict=True)):
        yield "over 1% above", f"it leaves out {[part.left for part in parts]}, against {bests}"
    elif above(result.cost, 1.01 * best):
        yield "over 1% above", f"{result.cost} against {best}"


class _Part:
    """A group's share of a result: its `rows`, and its `own` clusters."""

    def __init__(self, job, result, rows, own):
        self.job, self.rows, self.clusters = job, rows, [result.clusters[at] for at in own]
        self.labels = np.where(result.labels[rows] < 0, -1, result.labels[rows] - own[0])
        self.rules = rules = rules_of(job, rows, len(own))
        self.centers = working(job, result.centers[own])
        self.center_rows = None if result.center_rows is None else result.center_rows[own]
        self.lower, self.upper = rules.lower, rules.upper
        widened = any("from equal" in each or "of equal" in each for each in result.warnings)
        self.share = result.tolerance if widened else DEFAULT_SHARE
        if has_default_sums(job):
            self.lower, self.upper = (
                np.rint([getattr(cluster, side) * TENTHS for cluster in self.clusters])
                for side in ("min_size", "max_size")
            )
            self.rules = replace(rules, lower=self.lower, upper=self.upper)
        elif rules.site_bounds:
            sites = (rules.sites[:, None] == self.centers).all(axis=2).argmax(axis=0)
            sites = sites if job["candidates"] is None else self.center_rows
            self.lower, self.upper = (side[sites] for side in rules.site_bounds)
        if job["max_moves"] == "least":
            moves = replace(rules.row_rules, most_moves=rules.row_rules.moved(self.labels))
            self.rules = replace(self.rules, row_rules=moves)
        table = replace(rules, radius=np.inf).distances(self.centers)
        self.distances = np.where(self.labels < 0, 0, table[np.arange(len(rows)), self.labels])
        if rules.objective == "anticluster":
            served = replace(rules, weights=rules.weights * (self.labels >= 0))
            self.cost = served.between(self.labels == np.arange(rules.k)[:, None]).sum()
        else:
            self.cost = rules.cost(self.distances) if np.isfinite(self.distances).all() else np.inf
        self.left = rules.losses[self.labels < 0].sum()

    def at_its_centers(self):
        bounds = {"lower": self.lower, "upper": self.upper, "site_bounds": None}
        return replace(self.rules, fixed=self.centers, **bounds)

    def broken(self):
        """The names of the rules that the result breaks."""
        job, rules, labels, centers = self.job, self.rules, self.labels, self.centers
        k, fixed, served = rules.k, len(rules.fixed), labels >= 0
        sums = np.bincount(labels[served], rules.sizes[served], k)
        lower = self.lower * (not (rules.leaves and rules.default_lower))
        checks = {
            "k": k in possible_counts(job, self.rows),
            "rules": rules.row_rules.hold(labels, k),
            "every row served": rules.leaves or served.all(),
            "bounds": ((lower <= sums) & (sums <= self.upper)).all(),
            "sizes reported": np.allclose(sums, [each.size * TENTHS for each in self.clusters]),
            "radius": self.distances.max() <= rules.radius * (1 + 1e-9) and self.cost < np.inf,
            "fixed centers": np.allclose(*map(self._compared, (centers[:fixed], rules.fixed))),
        }
        if has_default_sums(job):
            # Unless a row is larger than a cluster's share, bounds are within a unit of it.
            mean, unit = rules.sizes.sum() / k, 1 if (job["size_column"] % 1).any() else TENTHS
            slack = self.share * mean + unit
            near = np.abs(np.append(lower[lower > 0], self.upper) - mean).max() <= slack
            checks["default bounds"] = near or rules.sizes.max() > mean * (1 + DEFAULT_SHARE)
        if rules.sites is not None and fixed < k:
            equal = np.isclose(centers[fixed:, None], rules.sites).all(axis=2)
            same = (centers[fixed:, None] == centers[fixed:]).all(axis=2)
            checks["sites"] = (same.sum(axis=1) <= equal.sum(axis=1)).all()
        if rules.rows is not None and job.command != "score":
            equal = np.isclose(rules.rows[:, None], centers).all(axis=2)
            checks["medoids"] = (equal & (labels[:, None] == np.arange(k))).any(axis=0).all()
        if rules.edges is not None:
            checks["connected"] = oracles.pieces(labels, rules.edges).max() <= 1
        return [name for name, holds in checks.items() if not holds]

    def _compared(self, places):
        if self.rules.metric != "cosine":
            return places
        return places / np.linalg.norm(places, axis=1, keepdims=True)
