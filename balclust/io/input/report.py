"""Reading centers back from a report of any release. A new format's migration goes here."""

import json
from typing import Any

import numpy as np

from balclust.errors import DataError
from balclust.geometry.frame import Scaling
from balclust.io.formats.blob import Blob
from balclust.io.formats.layers import layer_format
from balclust.io.formats.source import Field
from balclust.io.input.centers import GivenCenters
from balclust.io.input.names import Names
from balclust.options import ROW_COLUMNS, Goal

SCHEMA_VERSION = 1


def is_report(blob: Blob) -> bool:
    """Whether it is one JSON object, and not one on each line."""
    if not blob.read(0, 256).lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"{"):
        return False
    if layer_format(blob):
        return False
    data = blob.read(0, blob.size)
    lines = data.partition(b"\n")[0].strip().endswith(b"}") and blob.format() == "jsonl"
    return b'"clusters"' in data or b'"schema_version"' in data or not lines


def read_report(name: str, data: bytes) -> GivenCenters:
    """The centers of a report, with its columns, metric, objective and scaling; not its bounds."""
    try:
        facts = json.loads(data)
        if facts["schema_version"] > SCHEMA_VERSION:
            raise DataError(
                f"{name} is from a newer balclust ({facts.get('version')}). Upgrade this one."
            )
        return _centers(name, facts)
    except DataError:
        raise
    except (ValueError, LookupError, TypeError) as error:
        raise DataError(
            f"{name} is not a whole report from balclust ({type(error).__name__}: {error})."
        ) from None


def _centers(name: str, facts: dict[str, Any]) -> GivenCenters:
    goal = Goal(facts["objective"], facts["metric"], scale=facts["scale"])
    centers = [cluster["center"] for cluster in facts["clusters"]]
    features = tuple(
        Field(column, column, "vector" if length else "number", length or 1)
        for column, length in zip(facts["columns"], facts["column_lengths"], strict=True)
    )
    d = sum(field.width for field in features)
    values = np.array(centers if d else [[]] * len(centers), float).reshape(facts["k"], d)
    scaling = facts["scaling"] and Scaling(
        *(np.array(facts["scaling"][part], float).reshape(d) for part in ("mean", "deviation"))
    )
    names = None if goal.has_coordinates else list(map(str, centers))
    clusters = facts["clusters"]
    group_by: tuple[str, ...] = ()
    groups: tuple[list[str], ...] = ()
    if len(facts.get("group_columns") or ()) > 1:
        group_by = tuple(facts["group_columns"])
        groups = tuple(map(list, zip(*(each["group_values"] for each in clusters), strict=True)))
    elif facts.get("group_by"):
        group_by, groups = (facts["group_by"],), ([each["group"] for each in clusters],)
    return GivenCenters(
        name,
        features,
        values,
        facts["column_names_given"],
        names,
        objective=goal.objective,
        metric=goal.metric,
        scale=goal.scale,
        scaling=scaling,
        keys=(Names(names),) if names else (),
        groups=groups,
        connected=bool(facts.get("connected")),
        group_by=group_by,
        plane=facts.get("plane"),
        rules=tuple(each["rule"] for each in facts.get("rules", ())),
        amounts=tuple((r, facts[f"{r}_column"]) for r in ROW_COLUMNS if facts.get(f"{r}_column")),
    )
