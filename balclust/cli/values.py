"""From the values of the options to a request."""

from collections.abc import Iterator
from typing import Any

import click
from click.core import ParameterSource

from balclust.cli.flags import GIVEN
from balclust.errors import UsageError, redacted, shown
from balclust.io.reading import DELIMITER_NAMES, Choosing, Reading
from balclust.io.request import Command, Placement, Request, Targets, parse_bytes
from balclust.options import BY_NAME, Options, filled, limits_by_name, parse_moves, parse_tolerance


def request_of(command: Command, context: click.Context) -> Request:
    given = context.params
    get = given.get
    if given["quiet"] and given["verbose"]:
        raise UsageError("-q and -v ask for opposite things. Drop one.")
    if command == "score" and given["keep"] and given["output"] is None:
        raise UsageError(
            "--keep copies columns to the assignments, which score writes only with -o."
        )
    limits = limits_by_name(
        {each: _limits(context, each) for each in BY_NAME}, bool(given["size_column"])
    )
    given = (
        given
        | limits
        | {
            "max_moves": parse_moves(given["max_moves"]),
            "limited": tuple(limits["by_name"]),
            "delimiter": DELIMITER_NAMES.get(given["delimiter"], given["delimiter"]),
            "drop_missing": given["missing"] == "drop",
            "output": "-" if given["output"] is None and command != "score" else given["output"],
            "memory_limit": None if (limit := get("memory_limit")) is None else parse_bytes(limit),
        }
    )
    given |= {k.__name__.lower(): filled(k, given) for k in (Reading, Choosing, Targets, Placement)}
    brought = ("objective", "metric", "scale")
    defaulted = (n for n in brought if context.get_parameter_source(n) == ParameterSource.DEFAULT)
    given |= {"command": command, "k": given["clusters"], "defaulted": frozenset(defaulted)}
    return filled(Request, given | {"options": Options.of(given)})


def _limits(context: click.Context, option: str) -> dict[str | None, Any]:
    """The last value of a limit for each NAME=, and for None the last bare one."""
    typed = (values for flag, values in context.meta.get(GIVEN, {}).items() if flag.name == option)
    texts, flag = next(typed, None) or [context.params[option]], "--" + option.replace("_", "-")
    last = {_name(text): text.rpartition("=")[2] for text in texts if text is not None}
    return {
        name: parse_tolerance(text) if option == "tolerance" else _bounds(flag, text)
        for name, text in last.items()
    }


def _name(text: str) -> str | None:
    return text.rpartition("=")[0].strip() if "=" in text else None


def _repeated(context: click.Context) -> Iterator[tuple[click.Option, list[Any]]]:
    """The options that take one value, or one for each name, and were given different ones."""
    for flag, values in context.meta.get(GIVEN, {}).items():
        names = [_name(value) if flag.name in BY_NAME else None for value in values]
        for name in dict.fromkeys(names):
            own = [value for value, its in zip(values, names, strict=True) if its == name]
            if len(set(own)) > 1:
                yield flag, own


def overridden(context: click.Context) -> list[str]:
    """Warnings of values that a later one replaced. That is no error, as scripts rely on it."""
    warnings = []
    for flag, values in _repeated(context):
        # A URL that was cut short would no longer show where its password ends.
        typed = [shown(redacted(str(value))) for value in values]
        if flag.secondary_opts:
            typed = [(flag.opts if value else flag.secondary_opts)[0] for value in values]
        warnings.append(
            f"{flag.opts[0]} takes one value, and was given {' and '.join(typed)}. "
            "Only the last counts."
        )
    return warnings


def _bounds(flag: str, text: str) -> tuple[float, ...]:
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
