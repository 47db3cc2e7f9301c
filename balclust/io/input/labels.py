"""The labels that `score` is given: a column of the input, or a file."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from balclust._util.arrays import Array
from balclust.errors import DataError, shown
from balclust.io.formats import convert
from balclust.io.formats.blob import STDIN, is_url
from balclust.io.formats.convert import Column
from balclust.io.formats.csv.text import TextSource
from balclust.io.formats.opening import open_sources
from balclust.io.formats.source import Field, Source, listing
from balclust.io.input.centers import GivenCenters, positions_of, read_texts
from balclust.io.input.chunks import has_label
from balclust.io.input.dataset import Dataset
from balclust.io.input.layout import Layout, is_identifier, lookup
from balclust.io.reading import Reading
from balclust.io.request import Request
from balclust.io.scratch import Scratch
from balclust.model import Run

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
    """A label for each point, from a file or folder that has one for each input row."""
    sources = open_sources([location], Reading(), scratch)
    first = sources[0]
    labels = _column(sources, _label_field(first))
    lone = len(first.fields) == 1 and first.named and not _named_as_labels(first)
    if isinstance(first, TextSource) and lone and len(labels) == dataset.rows - 1:
        # A list of words without a header looks like one with.
        sources = [TextSource(first.blob, Reading(header=False, skip_rows=0), scratch)]
        labels = _column(sources, sources[0].fields[0])
    if len(labels) != dataset.rows:
        raise DataError(
            f"--labels {location} has {len(labels):,} labels for {dataset.rows:,} rows."
        )
    points = np.delete(np.arange(dataset.rows), dataset.dropped)
    labels = labels.take(convert.from_numbers(_places(sources, dataset)[points]))
    if not dataset.task.options.limits.allow_unassigned and not (known := has_label(labels)).all():
        raise DataError(
            f"--labels {location} has no label for row {points[known.argmin()]}, which is a point. "
            "If it was left out, add --allow-unassigned."
        )
    return labels


def _column(sources: Sequence[Source], field: Field) -> Column:
    twins = (Layout((), (field,)).within(source, sources[0]).copied[0] for source in sources)
    return pa.concat_arrays(list(map(read_texts, sources, twins)))


def _places(sources: Sequence[Source], dataset: Dataset) -> Array:
    """Where each input row is among the labels: by an identifier, by `row`, or in order."""
    first, pc = sources[0], convert.compute()
    if dataset.names is not None and (ids := lookup(first.fields, "id")):
        return positions_of(dataset.names, _column(sources, ids).to_pylist(), "The input")
    places = np.arange(dataset.rows)
    if numbers := lookup(first.fields, "row"):
        texts = _column(sources, numbers)
        if convert.flags(pc.match_substring_regex(texts, "^[0-9]{1,18}$")).all():
            _, places = np.unique(convert.numbers(texts.cast("int64")), return_index=True)
        if len(places) < dataset.rows:
            raise DataError(f"--labels {first.name} has the same number twice in column 'row'.")
    for at, field in enumerate(dataset.layout.copied if dataset.names is None else ()):
        twin = lookup(first.fields, field.name)
        if twin and twin is not numbers and field.label and is_identifier(field):
            return _joined(dataset.copied(at), _column(sources, twin), places, field.name)
    return places


def _joined(ours: Column, theirs: Column, places: Array, name: str) -> Array:
    """`places`, if they pair equal identifiers; otherwise the places that do."""
    pc, nothing = convert.compute(), convert.text("")
    ours, theirs = pc.fill_null(ours, nothing), pc.fill_null(theirs, nothing)
    if ours.equals(theirs.take(convert.from_numbers(places))):
        return places
    found = convert.numbers(pc.index_in(ours, theirs))
    if np.isnan(found).any():
        lacking = ours[int(np.isnan(found).argmax())].as_py()
        raise DataError(f"--labels has no row whose {shown(name)} is {shown(lacking)}.")
    if len(np.unique(found)) < len(found):
        raise DataError(
            f"--labels has column {shown(name)} in another order than the input, and its values "
            "repeat, so rows cannot be matched. Sort both alike."
        )
    return found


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


def _named_as_labels(source: Source) -> list[Field]:
    return [field for name in LABEL_COLUMNS if (field := lookup(source.fields, name))]


def numbered(
    labels: Column, k: int | None, given: GivenCenters | None, leaving: bool, run: Run
) -> tuple[list[str], Array]:
    """What each cluster is called, and each point's cluster.

    Where k is known, labels from 0 to k - 1 keep their numbers, so that a cluster may be empty.
    Other labels name the `given` centers as one of their columns does, or count them from 1.
    With `leaving`, an empty label or -1 leaves its row out.
    """
    if not leaving:
        return _numbered(labels, k, given, run)
    pc, labels = convert.compute(), convert.single(labels)
    served = has_label(labels) & ~convert.flags(
        pc.is_in(labels, convert.from_texts(["-1", "-1.0"]))
    )
    if not served.any():
        raise DataError("No row has a label.")
    clusters = np.full(len(served), -1)
    names, clusters[served] = _numbered(labels.filter(convert.from_numbers(served)), k, given, run)
    return names, clusters


def _numbered(
    labels: Column, k: int | None, given: GivenCenters | None, run: Run
) -> tuple[list[str], Array]:
    names, places = distinct_names(labels)
    k = len(given.values) if given else k
    if k is None:
        return names, places
    numbers = [str(cluster) for cluster in range(k)]
    columns = given.keys if given else ()
    keys = next((c for c in columns if len(set(c)) == k and set(names) <= set(c)), None)
    if set(names) <= set(numbers):
        if keys not in (None, numbers):
            run.warn(
                "The labels were taken to number the centers from 0, in their order, though a "
                "column of the centers has the same values."
            )
        keys = numbers
    if keys:
        return keys, positions_of(names, keys, "--labels")[places]
    if given and names != [*numbers[1:], str(k)]:
        raise DataError(
            f"Labels such as {shown(names[-1])} neither number the {k} centers of {given.name} nor "
            "stand in one of its columns. Add a column that names each center."
        )
    if len(names) != k:
        raise DataError(
            f"There are {len(names)} distinct labels, not k={k}, and they do not run from 0."
        )
    return names, places


def without_point_zero(texts: Column) -> Column:
    """1 and 1.0 are one name: pandas writes the second once a value is missing."""
    return convert.compute().replace_substring_regex(
        convert.single(texts), r"^(-?[0-9]+)\.0$", r"\1"
    )


def distinct_names(labels: Column) -> tuple[list[str], Array]:
    """The distinct labels, whole numbers first and by value, and each row's place among them."""
    pc = convert.compute()
    coded = pc.dictionary_encode(without_point_zero(labels))
    texts = coded.dictionary.to_pylist()

    def rank(text: str) -> tuple[float, str]:
        return int(text) if text.removeprefix("-").isdecimal() else np.inf, text

    names = sorted(texts, key=rank)
    return names, positions_of(texts, names, "--labels")[convert.numbers(coded.indices)]
