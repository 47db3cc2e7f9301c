"""The labels that `score` is given: a column of the input, or a file."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from balclust.arrays import Array
from balclust.errors import DataError
from balclust.jobs.dataset import Dataset
from balclust.reading import Reading
from balclust.request import Request
from balclust.scratch import Scratch
from balclust.tables import convert
from balclust.tables.blob import STDIN, is_url, open_blob
from balclust.tables.centers import positions_of, read_texts
from balclust.tables.chunks import has_label
from balclust.tables.convert import Column
from balclust.tables.layout import is_identifier, listing, lookup
from balclust.tables.opening import open_source
from balclust.tables.source import Field, Source
from balclust.tables.text import TextSource

LABEL_COLUMNS = ("cluster", "label", "labels")


def with_label_column(request: Request, source: Source) -> Request:
    """`--labels` names a column if the input has it, and otherwise a file."""
    name = request.labels
    if name is None:
        return request
    is_file = name == STDIN or is_url(name) or Path(name).exists()
    if lookup(source.fields, name) or not (is_file or Path(name).suffix):
        return replace(request, labels=None, choosing=replace(request.choosing, label_column=name))
    return request


def file_labels(location: str, dataset: Dataset, scratch: Scratch) -> Column:
    """A label for each point, from a file with one for each input row, or each vertex by `id`."""
    blob = open_blob(location, scratch)
    source = open_source(blob, Reading(), scratch)
    labels = read_texts(source, _label_field(source))
    lone = isinstance(source, TextSource) and len(source.fields) == 1 and source.named
    if lone and len(labels) == dataset.rows - 1 and not _named_as_labels(source):
        # A list of words without a header looks like one with.
        source = open_source(blob, Reading(header=False, skip_rows=0), scratch)
        labels = read_texts(source, source.fields[0])
    if len(labels) != dataset.rows:
        raise DataError(
            f"--labels {source.name} has {len(labels):,} labels for {dataset.rows:,} rows."
        )
    rows = np.delete(np.arange(dataset.rows), dataset.dropped)
    if dataset.names is not None and (ids := lookup(source.fields, "id")):
        rows = positions_of(dataset.names, read_texts(source, ids).to_pylist(), "The input")
    elif numbers := lookup(source.fields, "row"):
        texts = read_texts(source, numbers)
        if convert.flags(convert.compute().match_substring_regex(texts, "^[0-9]{1,18}$")).all():
            rows = np.argsort(convert.numbers(texts.cast("int64")), kind="stable")[rows]
    labels = labels.take(convert.from_numbers(rows))
    if not (known := has_label(labels)).all():
        raise DataError(
            f"--labels {source.name} has no label for row {rows[known.argmin()]}, which is a point."
        )
    return labels


def label_places(names: list[str], numbered: Array, k: int | None) -> tuple[list[str], Array]:
    """With k given, labels from 0 to k - 1 keep their numbers, and a cluster may be empty."""
    if k is None:
        return names, numbered
    if all(name.isdigit() and int(name) < k for name in names):
        return [str(cluster) for cluster in range(k)], np.array(names, int)[numbered]
    if len(names) != k:
        raise DataError(
            f"There are {len(names)} distinct labels, not k={k}, and they do not run from 0."
        )
    return names, numbered


def _label_field(source: Source) -> Field:
    """The column named cluster or label, or the only one that is not an identifier."""
    named = _named_as_labels(source)
    others = [field for field in source.fields if not is_identifier(field)]
    if named or len(others) == 1:
        return (named or others)[0]
    raise DataError(
        f"--labels {source.name} needs a column named cluster or label; "
        f"it has {listing([field.name for field in source.fields])}."
    )


def numbered_labels(labels: Column) -> tuple[list[str], Array]:
    """The distinct labels, in numeric order if they are numbers, and each row's place there."""
    coded = convert.compute().dictionary_encode(convert.single(labels))
    texts, codes = coded.dictionary.to_pylist(), convert.numbers(coded.indices)
    try:
        # 1 and 1.0 are one label: pandas writes the second once a value is missing.
        values = np.array([int(t) if t.lstrip("-").isdigit() else float(t) for t in texts], object)
        distinct, places = np.unique(values, return_inverse=True)
        return [str(int(v)) if v % 1 == 0 else str(v) for v in distinct], places[codes]
    except ValueError:
        distinct, places = np.unique(np.array(texts, object), return_inverse=True)
        return distinct.tolist(), places[codes]


def _named_as_labels(source: Source) -> list[Field]:
    return [field for name in LABEL_COLUMNS if (field := lookup(source.fields, name))]
