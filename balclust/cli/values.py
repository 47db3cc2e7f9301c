"""From the values of the options to a request."""

from typing import Any

import click
from click.core import ParameterSource

from balclust.cli.flags import GIVEN
from balclust.errors import UsageError, shown
from balclust.io.reading import DELIMITER_NAMES, Choosing, Reading, several_sizes
from balclust.io.request import Command, Placement, Request, Targets, parse_bytes
from balclust.options import ROW_COLUMNS, Options, filled, parse_tolerance


def request_of(command: Command, context: click.Context) -> Request:
    given = context.params
    get = given.get
    if given["quiet"] and given["verbose"]:
        raise UsageError("-q and -v ask for opposite things. Drop one.")
    if command == "score" and given["keep"] and given["output"] is None:
        raise UsageError(
            "--keep copies columns to the assignments, which score writes only with -o."
        )
    for flag, values in _repeated(context).items():
        if flag.name == "size_column" and len({name.casefold() for name in values}) > 1:
            raise several_sizes(values)
    given = given | {
        "min_size": _bounds("--min-size", given["min_size"]),
        "max_size": _bounds("--max-size", given["max_size"]),
        "tolerance": None if given["tolerance"] is None else parse_tolerance(given["tolerance"]),
        "delimiter": DELIMITER_NAMES.get(given["delimiter"], given["delimiter"]),
        "amounts": {r: name for r in ROW_COLUMNS if (name := given[f"{r}_column"]) is not None},
        "drop_missing": given["missing"] == "drop",
        "output": "-" if given["output"] is None and command != "score" else given["output"],
        "memory_limit": None if (limit := get("memory_limit")) is None else parse_bytes(limit),
    }
    given |= {k.__name__.lower(): filled(k, given) for k in (Reading, Choosing, Targets, Placement)}
    brought = ("objective", "metric", "scale")
    defaulted = (n for n in brought if context.get_parameter_source(n) == ParameterSource.DEFAULT)
    given |= {"command": command, "k": given["clusters"], "defaulted": frozenset(defaulted)}
    return filled(Request, given | {"options": Options.of(given)})


def _repeated(context: click.Context) -> dict[click.Option, list[Any]]:
    """The options that take one value and were given different ones."""
    given = context.meta.get(GIVEN, {})
    return {flag: values for flag, values in given.items() if len(set(values)) > 1}


def overridden(context: click.Context) -> list[str]:
    """Warnings of values that a later one replaced. That is no error, as scripts rely on it."""
    warnings = []
    for flag, values in _repeated(context).items():
        typed = list(map(shown, values))
        if flag.secondary_opts:
            typed = [(flag.opts if value else flag.secondary_opts)[0] for value in values]
        warnings.append(
            f"{flag.opts[0]} takes one value, and was given {' and '.join(typed)}. "
            "Only the last counts."
        )
    return warnings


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
