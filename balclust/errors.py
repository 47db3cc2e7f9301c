"""The errors that users can mend, each with its exit code."""

import re
from decimal import ROUND_CEILING, Context
from importlib.util import find_spec

MOST_SHOWN = 40


class BalclustError(ValueError):
    """Base of every error raised on purpose. The message names the value, rule and remedy."""

    exit_code = 1


class DataError(BalclustError):
    """The input cannot be read or clustered, or an output cannot be written.

    `settled_by` has the reading options, such as "decimal", that might let the table be read.
    """

    def __init__(self, *args: object, settled_by: tuple[str, ...] = ()) -> None:
        super().__init__(*args)
        self.settled_by = settled_by


class UsageError(BalclustError):
    """An option is out of range, or does not go with another."""

    exit_code = 2


class InfeasibleError(BalclustError):
    """No result meets the bounds. `proven` is false when a search merely found none."""

    exit_code = 3

    def __init__(self, message: str, proven: bool = True) -> None:
        super().__init__(message)
        self.proven = proven


def shown(value: object) -> str:
    """A user's text for a message: quoted, short, and with control characters escaped."""
    text = str(value)
    return repr(text if len(text) <= MOST_SHOWN else text[: MOST_SHOWN - 3] + "...")


def require_extra(module: str, extra: str, option: str) -> None:
    """Refuse `option` if the optional package behind it is not installed."""
    if find_spec(module) is None:
        module = module.replace("_", "-")
        raise UsageError(
            f"{option} needs {module}, which is not installed. Run `pip install {module}`, "
            f"or `pip install '.[{extra}]'` in a clone, for balclust[{extra}]."
        )


def printable(text: str, keep: str = "") -> str:
    """Text with control characters spelled out, so that a terminal shows and does not obey them."""
    return "".join(
        char if char.isprintable() or char in keep else char.encode("unicode_escape").decode()
        for char in text
    )


def rounded_up(value: float, digits: int) -> float:
    """For a message that must not understate a limit."""
    return float(Context(digits, ROUND_CEILING).create_decimal(repr(float(value))))


def redacted(text: str) -> str:
    """Text without the passwords and tokens of any URLs in it."""
    text = re.sub(r"(\w://)[^\s/@]*:\S*@|(\w://)[^\s/@]+@", r"\1\2***@", text)
    return re.sub(r"(?i)([?&][\w.-]*(?:secret|token|pass|sig|key)[\w.-]*=)[^&\s]+", r"\1***", text)
