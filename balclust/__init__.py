"""Balanced k-means, k-median and k-center clustering."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from balclust._util.version import __version__ as __version__
from balclust.errors import BalclustError, DataError, InfeasibleError, UsageError

if TYPE_CHECKING:
    from balclust.api import assign, fit, score
    from balclust.result import Result

__all__ = [
    "BalclustError",
    "DataError",
    "InfeasibleError",
    "Result",
    "UsageError",
    "assign",
    "fit",
    "score",
]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `balclust --help` does not wait for numpy.
    if name in __all__:
        return getattr(import_module("balclust.api"), name)
    raise AttributeError(f"module 'balclust' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
