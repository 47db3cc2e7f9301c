"""The rules about rows, as the manual states them: how they are drawn, and what keeps them."""

import itertools
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np


def draw_row_rules(job, rng):
    """A rule or several, on two jobs in five. Limits by name go in `job.by_name`."""
    if job["algorithm"] or job["partition"] or rng.random() > 0.4:
        return
    numbered = job.k != "best" and not (job["group_by"] is not None and job["allow_unassigned"])
    draws = [_strata, _together, _apart, _links, _sums, _anticluster]
    draws += [_pins, _previous, _previous] * (numbered and job.k is not None)
    for at in rng.permutation(len(draws))[: rng.choice([1, 1, 2, 2, 3, 4])]:
        draws[at](job, rng)


def _sparse(job, rng, values, share):
    return np.where(rng.random(job.n) < share, values, np.nan)


def _count(job):
    return job.k if isinstance(job.k, int) else 2


def _strata(job, rng):
    columns = {"s": _sparse(job, rng, rng.integers(rng.integers(2, 4), size=job.n), 0.9)}
    columns["s"][0] = 1
    if rng.random() < 0.2:
        columns["t"] = rng.integers(2, size=job.n) + 0.0
    job.options["stratify"] = columns
    if rng.random() < 0.5:
        job.by_name["s"] = {"tolerance": f"{rng.choice([10, 50, 150])}%"}
        if rng.random() < 0.5:
            job.by_name["s:1"] = {"min_size": 1} if rng.random() < 0.5 else {"max_size": job.n // 3}


def _together(job, rng):
    job.options["together"] = _sparse(job, rng, rng.integers(job.n // 3, size=job.n), 0.3)


def _apart(job, rng):
    job.options["apart"] = _sparse(job, rng, rng.permutation(job.n) // _count(job), 0.6)


def _links(job, rng):
    pairs = np.array(
        [rng.choice(job.n, 2, replace=False) for _ in range(rng.integers(1, job.n // 2))]
    )
    together = rng.random(len(pairs)) < 0.3
    if job["group_by"] is not None:
        together &= np.equal(*job["group_by"][pairs.T])
    job.options["links"] = {"together": pairs[together], "apart": pairs[~together]}


def _sums(job, rng):
    if job["size_column"] is None:
        return
    parts = _count(job) * (1 if job["group_by"] is None else 2)
    job.second_size = rng.integers(1, 12, job.n) + 0.0
    job.by_name["other"] = {
        "max_size": np.ceil(job.second_size.sum() / parts * rng.uniform(1, 1.7))
    }
    if rng.random() < 0.4:
        job.by_name["other"]["min_size"] = np.floor(job.second_size.sum() / parts / 2)
    if rng.random() < 0.5:
        job.by_name["rows"] = {"max_size": -(-job.n // parts) + int(rng.integers(3))}


def _first_numbers(job):
    """Cluster numbers run on through the groups. The labels to score are the same in each."""
    grouped = job["group_by"] is not None and job.command != "score"
    return job["group_by"] * job.k if grouped else 0


def _pins(job, rng):
    homes = rng.integers(job.k, size=job.n) + _first_numbers(job)
    job.options["pin"] = _sparse(job, rng, homes, 0.2)


def _previous(job, rng):
    """One cluster fewer, as many, or one more; nearly even; and some rows are new."""
    count, labels = job.k + rng.choice([-1, 0, 0, 0, 1]), np.zeros(job.n)
    groups = np.zeros(job.n) if job["group_by"] is None else job["group_by"]
    count = job.k if groups.any() else count
    for rows in (np.flatnonzero(groups == name) for name in np.unique(groups)):
        own = np.where(
            rng.random(len(rows)) < 0.7, np.arange(len(rows)), rng.integers(9, size=len(rows))
        )
        own = np.where(rng.random(len(rows)) < 0.15, np.nan, own % count)
        own[:count] = np.arange(count)[: len(own)]
        labels[rng.permutation(rows)] = own
    job.options["previous"] = labels + _first_numbers(job)
    caps = [None, "least", "least", int(rng.integers(job.n // 2)), "30%"]
    caps = caps[:3] if groups.any() else caps
    cap = caps[rng.integers(len(caps))]
    job.options["max_moves"] = None if cap == "least" and job.command == "score" else cap


def _anticluster(job, rng):
    sited = any(job[name] is not None for name in ("candidates", "fixed_centers", "max_radius"))
    if (
        job["metric"] == "euclidean"
        and job.command == "fit"
        and not (sited or job.medoids or job.k == "best")
    ):
        job.options["objective"] = "anticluster"


@dataclass
class RowRules:
    """For some rows and k clusters, in plain lists. `sums` are (amounts, lower, upper)."""

    sums: list = field(default_factory=list)
    #: Each is (rows that have a value, rows that have this one, least share, largest share).
    shares: list = field(default_factory=list)
    together: list = field(default_factory=list)
    apart: list = field(default_factory=list)
    #: Pairs of a row and a cluster.
    pins: list = field(default_factory=list)
    previous: list = field(default_factory=list)
    most_moves: int | None = None

    @classmethod
    def of(cls, job, rows, first):
        """`first` is the number of the rows' first cluster."""
        rules, ones = cls(), np.ones(len(rows), int)
        amounts = {
            "rows": ones,
            "other": None if job.second_size is None else job.second_size[rows],
        }
        for name, column in (job["stratify"] or {}).items():
            known, share = ~np.isnan(column[rows]), job.by_name.get(name, {}).get("tolerance", "0%")
            amounts[f"{name}:1"], give = 1 * (column[rows] == 1), Fraction(share[:-1]) / 100
            for value in np.unique(column[rows][known]):
                has = column[rows] == value
                own = Fraction(int(has.sum()), int(known.sum()))
                rules.shares.append(
                    (known.tolist(), has.tolist(), own * (1 - give), own * (1 + give))
                )
        for name in amounts.keys() & job.by_name.keys():
            sides = job.by_name[name]
            sides = sides.get("min_size", int(name == "rows")), sides.get("max_size", np.inf)
            rules.sums.append((amounts[name].tolist(), *sides))
        rules.sums.sort()
        for word in ("together", "apart"):
            pairs = getattr(rules, word)
            if job[word] is not None:
                own = job[word][rows]
                pairs += [
                    p for p in itertools.combinations(range(len(rows)), 2) if own[p[0]] == own[p[1]]
                ]
            if job["links"]:
                links = job["links"][word]
                pairs += map(
                    tuple, np.searchsorted(rows, links[np.isin(links, rows).all(axis=1)]).tolist()
                )
        for name, pairs in (("pin", rules.pins), ("previous", rules.previous)):
            numbers = [] if job[name] is None else job[name][rows] - first
            pairs += [
                (row, int(number)) for row, number in enumerate(numbers) if not np.isnan(number)
            ]
        cap = job["max_moves"]
        rules.most_moves = (
            len(rules.previous) * 3 // 10 if cap == "30%" else None if cap == "least" else cap
        )
        return rules

    @property
    def numbered(self):
        return bool(self.pins) or self.most_moves is not None

    def moved(self, labels):
        return sum(labels[row] != cluster for row, cluster in self.previous)

    def fits(self, members, cluster):
        """Which of some sets of rows, (s, n), may be this cluster. Moves are not counted."""
        checks = [np.ones(len(members), bool)]
        checks += [(low <= members @ own) & (members @ own <= high) for own, low, high in self.sums]
        for known, has, least, most in self.shares:
            sizes, counts = members @ np.array(known, int), members @ np.array(has, int)
            checks.append(counts >= sizes * least.numerator // least.denominator)
            checks.append(counts <= -(-sizes * most.numerator // most.denominator))
        checks += [members[:, one] == members[:, other] for one, other in self.together]
        checks += [~(members[:, one] & members[:, other]) for one, other in self.apart]
        checks += [members[:, row] == (home == cluster) for row, home in self.pins]
        return np.all(checks, axis=0)

    def hold(self, labels, k):
        few = self.most_moves is None or self.moved(labels) <= self.most_moves
        return few and all(self.fits((labels == j)[None], j)[0] for j in range(k))

    def program_rows(self, x, y, clusters):
        """For x, (n, options), and y, (options,), where option o would be cluster `clusters[o]`."""
        rows = []
        for own, opened in zip(x.T, y, strict=True):
            for amounts, low, high in self.sums:
                rows.append(([*own, opened], [*amounts, -low], 0, np.inf))
                rows.append((own, amounts, -np.inf, high))
            for known, has, *shares in self.shares:
                for share, sign in zip(shares, (-1, 1), strict=True):
                    factors = share.denominator * np.array(has, int) - share.numerator * np.array(
                        known, int
                    )
                    rows.append((own, sign * factors, -np.inf, share.denominator - 1))
            rows += [(own[list(pair)], [1, -1], 0, 0) for pair in self.together]
            rows += [(own[list(pair)], 1, 0, 1) for pair in self.apart]
        rows += [(x[row, clusters == home], 1, 1, 1) for row, home in self.pins]
        if self.most_moves is not None:
            staying = [each for row, home in self.previous for each in x[row, clusters == home]]
            rows.append((staying, 1, len(self.previous) - self.most_moves, np.inf))
        return rows
