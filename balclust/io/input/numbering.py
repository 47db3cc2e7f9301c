"""From the labels that `score` is given, which can be any text, to the numbers of clusters."""

import numpy as np

from balclust._util.arrays import Array
from balclust.errors import DataError, shown
from balclust.io.input.centers import GivenCenters
from balclust.io.input.chunks import has_label
from balclust.io.input.names import Names, sorted_names
from balclust.model import Run


def numbered(
    labels: Names, k: int | None, given: GivenCenters | None, leaving: bool, run: Run
) -> tuple[list[str], Array]:
    """What each cluster is called, and each point's cluster.

    Where k is known, labels from 0 to k - 1 keep their numbers, so that a cluster may be empty.
    Other labels name the `given` centers as one of their columns does, or count them from 1.
    With `leaving`, an empty label or -1 leaves its row out.
    """
    if not leaving:
        return _numbered(labels, k, given, run)
    served = has_label(labels.column) & (Names(["-1"]).find(labels) < 0)
    if not served.any():
        raise DataError("No row has a label.")
    clusters = np.full(len(served), -1)
    labels = labels.take(np.flatnonzero(served))
    names, clusters[served] = _numbered(labels, k, given, run)
    return names, clusters


def _numbered(
    labels: Names, k: int | None, given: GivenCenters | None, run: Run
) -> tuple[list[str], Array]:
    names, places = sorted_names(labels)
    for warning in Names(names).near_twins("labels"):
        run.warn(warning)
    k = len(given.values) if given else k
    if k is None:
        return names, places
    distinct, numbers = Names(names, labels.unpadded), Names(list(map(str, range(k))))
    fitting = (key for key in (given.keys if given else ()) if key.share_of(distinct) == 1)
    keys = next((key for key in fitting if key.repeated is None), None)
    if numbers.share_of(distinct) == 1:
        if keys and not keys.stored.column.equals(numbers.column):
            run.warn(
                "The labels were taken to number the centers from 0, in their order, though a "
                "column of the centers has the same values."
            )
        keys = numbers
    if keys:
        return keys.column.to_pylist(), keys.find(distinct)[places]
    if given and distinct.stored.column.to_pylist() != list(map(str, range(1, k + 1))):
        nearest = max(given.keys, key=lambda key: sum(map(key.knows, names)), default=Names([]))
        name = names[int(np.flatnonzero(nearest.find(distinct) < 0).max(initial=0))]
        raise DataError(
            f"Labels such as {shown(name)} neither number the {k} centers of {given.name} nor "
            "stand in one of its columns."
            + (nearest.near_miss(name) or " Add a column that names each center.")
        )
    if len(names) != k:
        raise DataError(
            f"There are {len(names)} distinct labels, not k={k}, and they do not run from 0."
        )
    return names, places
