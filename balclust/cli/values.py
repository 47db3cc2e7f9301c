"""From the values of the options to a request."""

import click
from click.core import ParameterSource

from balclust.errors import UsageError
from balclust.options import Goal, Limits, Method, Options, parse_tolerance
from balclust.reading import DELIMITER_NAMES, Choosing, Reading
from balclust.request import Command, Placement, Request, Targets, parse_bytes


def request_of(command: Command, context: click.Context) -> Request:
    given = context.params
    get = given.get
    if given["quiet"] and given["verbose"]:
        raise UsageError("-q and -v ask for opposite things. Drop one.")
    if command == "score" and given["keep"] and given["output"] is None:
        raise UsageError(
            "--keep copies columns to the assignments, which score writes only with -o."
        )
    tolerance, delimiter, memory = given["tolerance"], given["delimiter"], get("memory_limit")
    limits = Limits(
        _bounds("--min-size", given["min_size"]),
        _bounds("--max-size", given["max_size"]),
        None if tolerance is None else parse_tolerance(tolerance),
        get("unbounded", False),
        given["max_radius"],
    )
    method = Method(**{name: given[name] for name in Method.__dataclass_fields__ if name in given})
    output = "-" if given["output"] is None and command != "score" else given["output"]
    return Request(
        command,
        given["inputs"],
        Options(
            Goal(given["objective"], given["metric"], given["medoids"], given["scale"]),
            limits,
            method,
        ),
        Reading(
            DELIMITER_NAMES.get(delimiter, delimiter),
            given["decimal"],
            given["encoding"],
            given["header"],
            given["skip_rows"],
        ),
        Choosing(
            given["columns"],
            given["exclude"],
            given["keep"],
            given["size_column"],
            given["weight_column"],
            None,
            given["missing"] == "drop",
        ),
        Targets(output, given["report"], given["centers_out"], given["split_dir"], given["plot"]),
        Placement(None if memory is None else parse_bytes(memory), get("scheduler")),
        given["clusters"],
        get("centers"),
        get("labels"),
        frozenset(
            name
            for name in ("objective", "metric", "scale")
            if context.get_parameter_source(name) == ParameterSource.DEFAULT
        ),
    )


def _bounds(flag: str, text: str | None) -> tuple[float, ...] | None:
    if text is None:
        return None
    parts = text.split(",")
    if any(part.startswith("00") for part in parts[1:]):
        raise UsageError(
            f"{flag} is {text!r}. Commas separate one bound from the next; write {''.join(parts)}."
        )
    try:
        return tuple(float(part) for part in parts)
    except ValueError:
        raise UsageError(
            f"{flag} is {text!r}; give a number, or one for each cluster, as in 600,400,400."
        ) from None
