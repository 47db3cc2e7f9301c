"""A quick slice of the differential tester, and checks that the tester itself can fail."""

from dataclasses import replace

import numpy as np
import pytest

import balclust
from balclust.assignment import subsets
from tests.differential import oracle, verdict
from tests.differential.jobs import Job, draw_job

SEEDS = range(90)


@pytest.fixture(autouse=True)
def hurried_oracle(monkeypatch):
    """What it finds in less time is still a clustering, so no verdict becomes unsound."""
    monkeypatch.setattr(oracle, "SECONDS", 0.5)


def kinds(job):
    return {kind for kind, _ in verdict.verdicts(job)}


# A bound under the fewest moves that outlives a repair, and a medoid outside its cluster.
@pytest.mark.parametrize("seed", [*SEEDS, 1604, 2087])
def test_random_options_together(seed):
    found = verdict.verdicts(job := draw_job(seed))
    assert not [each for each in found if each[0] in (*verdict.FAULTS, "no answer")], str(job)


@pytest.mark.parametrize("seed", [seed for seed in SEEDS if draw_job(seed).n <= 12])
def test_the_searches_on_the_smallest_jobs(seed, monkeypatch):
    monkeypatch.setattr(subsets, "MOST_ROWS", 0)
    assert not kinds(job := draw_job(seed)) & set(verdict.FAULTS), str(job)


def test_the_slice_has_every_option():
    jobs = [draw_job(seed) for seed in SEEDS]
    keywords = set(balclust.fit.__kwdefaults__) - {"epsilon", "id_column"}
    assert keywords <= {name for job in jobs for name in job.keywords()}
    assert sum(job.n > 12 for job in jobs) > len(jobs) / 3


@pytest.mark.parametrize(
    ("change", "kind"),
    [
        ({"labels": np.array([0, 0, 0, 0, 1, 1])}, "broken constraint"),
        ({"lower_bound": 4.1}, "false claim"),
        ({"cost": 3.9}, "false claim"),
        (balclust.InfeasibleError("Proved impossible"), "false claim"),
        (balclust.InfeasibleError("None was found", proven=False), "no answer"),
        (ZeroDivisionError(), "crash"),
    ],
)
def test_a_wrong_result_is_caught(change, kind, monkeypatch):
    options = {"metric": "euclidean", "objective": "means"}
    job = Job(0, "fit", 6, 2, np.array([[0.0], [1], [2], [10], [11], [12]]), options=options)
    result = verdict.run(job)
    assert not kinds(job)

    def wrong(_):
        if isinstance(change, Exception):
            raise change
        return replace(result, **change)

    monkeypatch.setattr(verdict, "run", wrong)
    assert kinds(job) == {kind}
