"""Warnings about features that are probably not what the user meant."""

import re
import shlex

import numpy as np

from balclust._util.arrays import Array
from balclust.blocks import InMemory
from balclust.errors import shown
from balclust.io.input.dataset import Dataset
from balclust.io.input.layout import geographic
from balclust.model.survey import survey_rows

# One column with more than this share of the variance decides the clusters alone.
DOMINANT = 0.99
# Fewer rows than this show neither a pattern nor a spread.
LEAST_ROWS = 10
# Such as storeId and store-id, which the rule for identifiers leaves as features.
LIKE_IDENTIFIER = re.compile(r"([a-z]I[dD]|[-.][iI][dD])$")
POSTAL_CODE = re.compile(r"(.*[ _.-])?(zip|postal|post(?=.?code)|plz)([ _-]?code)?[ _]?\d?", re.I)


def advice(dataset: Dataset) -> list[str]:
    task, goal, features = dataset.task, dataset.task.options.goal, dataset.layout.features
    warnings = []
    if not goal.has_coordinates or all(field.centroid for field in features):
        return []
    if goal.metric != "haversine" and (pair := geographic(features)):
        warnings.append(
            f"Columns {shown(pair[0].name)} and {shown(pair[1].name)} look like degrees, and were "
            "read as a plane. For distances on the globe, use --metric haversine."
        )
    if postal := [f.name for f in features if POSTAL_CODE.fullmatch(f.name)]:
        names = shlex.quote(",".join(postal))
        flags = f"--exclude {names} --keep {names}"
        flags += " --metric haversine" * bool(geographic(features) and goal.metric == "euclidean")
        warnings.append(
            f"Feature {shown(postal[0])} is named like a postal code, and counts as a distance. "
            f"To only copy it, add: {flags}"
        )
    if coded := next((f.name for f in features if LIKE_IDENTIFIER.search(f.name)), None):
        warnings.append(
            f"Feature {shown(coded)} is named like an identifier. If it is one, use --exclude."
        )
    if len(task.sample) < LEAST_ROWS:
        return warnings
    sample = task.sample.astype(float)
    owners = np.repeat(np.arange(len(features)), [field.width for field in features])
    steps = np.diff(sample, axis=0) / np.diff(survey_rows(task.points.n))[:, None]
    # Dropped rows leave gaps in a row number, so most steps are enough.
    counting = (steps > 0).all(axis=0) & ((steps == 1).mean(axis=0) > 0.8)
    counting &= (sample % 1 == 0).all(axis=0)
    for at in np.flatnonzero(counting)[:1]:
        name = shown(features[owners[at]].name)
        warnings.append(f"Feature {name} looks like a row number. Leave it out with --exclude.")
    variances = np.bincount(owners, sample.var(axis=0))
    spread = len(features) > 1 and goal.scale == "none" and goal.metric != "haversine"
    if spread and variances.max() > DOMINANT * variances.sum() and np.count_nonzero(variances) > 1:
        warnings.append(
            f"Feature {shown(features[variances.argmax()].name)} holds "
            f"{variances.max() / variances.sum():.1%} of the variance, so it decides the clusters. "
            "If its unit differs from the others', use --scale standard, or --exclude."
        )
    if isinstance(task.points, InMemory) and _ends_in_totals(task.points.block.points):
        warnings.append("The last row is the sum of all others. If it is a totals row, remove it.")
    return warnings


def _ends_in_totals(points: Array) -> bool:
    last = points[-1].astype(float)
    # A cheap look first: a total of many rows stands far outside them.
    if not (np.abs(last) > 2 * np.abs(points[: min(1000, len(points) - 1)]).max(axis=0)).any():
        return False
    return bool(np.allclose(points[:-1].sum(axis=0, dtype=float), last, rtol=1e-4))
