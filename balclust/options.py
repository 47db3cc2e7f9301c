"""The options of a run as a few values, each checked once. Imports nothing heavy."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from numbers import Integral, Real
from typing import Any, Literal, TypeVar, get_args

from balclust.errors import UsageError

Part = TypeVar("Part")
ObjectiveName = Literal["means", "median", "center", "anticluster"]
Metric = Literal["euclidean", "manhattan", "cosine", "haversine", "precomputed", "graph", "pairs"]
Scale = Literal["none", "standard"]
Algorithm = Literal["auto", "approx", "ptas"]
Partitioning = Literal["exact", "rings"]
Effort = Literal["fast", "normal", "thorough"]
#: A number of clusters; or whichever costs least; or None, for what the limits suggest.
Count = int | Literal["best"] | None
#: So many rows, or this share of those that have an earlier cluster, or as few as will do.
MoveCap = int | Fraction | Literal["least"] | None

#: The options that may be given for one sum, as NAME=VALUE; and the name of the count of rows.
BY_NAME, ROWS = ("min_size", "max_size", "tolerance"), "rows"
#: The per-row columns. Column "x" has the flag --x-column and the Python keyword x_column.
ROW_COLUMNS = ("size", "weight")
NO_K = "Give -k, or let --min-size, --max-size or --max-radius decide it."
DEFAULT_EPSILON = 0.1
# Finer rings than this cannot be told apart by the flow's integer costs.
LEAST_EPSILON = 1e-6


@dataclass(frozen=True, eq=False)
class Goal:
    """What is minimized, and in which space."""

    objective: ObjectiveName = "means"
    metric: Metric = "euclidean"
    medoids: bool = False
    scale: Scale = "none"

    def __post_init__(self) -> None:
        _choice("--objective", self.objective, ObjectiveName)
        _choice("--metric", self.metric, Metric)
        _choice("--scale", self.scale, Scale)
        if self.scale != "none" and (self.metric == "haversine" or not self.has_coordinates):
            raise UsageError(
                f"--scale {self.scale} would distort --metric {self.metric}, "
                "whose distances have a unit. Drop --scale."
            )
        if self.objective == "anticluster" and (self.medoids or self.metric != "euclidean"):
            flag = "--medoids" if self.medoids else f"--metric {self.metric}"
            raise UsageError(f"--objective anticluster compares the clusters' means. Drop {flag}.")

    @property
    def has_coordinates(self) -> bool:
        return self.metric not in ("precomputed", "graph", "pairs")


@dataclass(frozen=True, eq=False)
class Limits:
    """The limits on clusters as the user gave them. A bound has one value, or one per cluster."""

    min_size: tuple[float, ...] | None = None
    max_size: tuple[float, ...] | None = None
    tolerance: Fraction | None = None
    unbounded: bool = False
    max_radius: float | None = None
    allow_unassigned: bool = False
    connected: bool = False
    #: Which of "min_size" and "max_size" are columns of the centers, and not flags.
    columns: frozenset[str] = frozenset()
    #: The limits that were given for single sums and strata. `with_rules` matches their names.
    by_name: Mapping[str, "Limits"] = field(default_factory=dict)
    max_moves: MoveCap = None

    def __post_init__(self) -> None:
        for flag, values in (("--min-size", self.min_size), ("--max-size", self.max_size)):
            if values == ():
                raise UsageError(f"{flag} is empty. Give one number, or one for each cluster.")
            for value in values or ():
                _number(flag, value, 0)
        if self.max_radius is not None:
            _number("--max-radius", self.max_radius, 0)
        if self.tolerance is not None and self.has_bounds:
            raise UsageError("--tolerance sets both bounds. Drop it, or --min-size and --max-size.")
        if self.unbounded and (self.has_bounds or self.tolerance is not None):
            raise UsageError("--unbounded means no size bounds. Drop it, or the bounds.")

    def named(self, side: str) -> str:
        """What the user has to change to move "min_size" or "max_size"."""
        each = "each smaller" if side == "max_size" else "each larger"
        if side in self.columns:
            return f"{each} {side} of the centers"
        listed = len(getattr(self, side) or ()) > 1
        return f"{each} {flag_of(side)}" if listed else flag_of(side)

    @property
    def has_bounds(self) -> bool:
        return self.min_size is not None or self.max_size is not None

    @property
    def are_default(self) -> bool:
        """Whether the user has said nothing of the sizes."""
        return not (self.has_bounds or self.unbounded or self.tolerance is not None)

    @property
    def has_lower(self) -> bool:
        """Whether the lower bound is the user's, and not a default."""
        return self.min_size is not None or self.tolerance is not None


@dataclass(frozen=True, eq=False)
class Method:
    """How a result is searched for."""

    algorithm: Algorithm = "auto"
    partition: Partitioning = "exact"
    epsilon: float | None = None
    budget: int | None = None
    effort: Effort = "normal"
    time_limit: float | None = None
    seed: int = 0
    threads: int | None = None

    def __post_init__(self) -> None:
        _choice("--algorithm", self.algorithm, Algorithm)
        _choice("--partition", self.partition, Partitioning)
        _choice("--effort", self.effort, Effort)
        whole_number("--seed", self.seed, 0)
        if self.threads is not None:
            whole_number("--threads", self.threads, 1)
        if self.time_limit is not None:
            _number("--time-limit", self.time_limit, 0)
        if self.epsilon is not None:
            _number("--epsilon", self.epsilon, LEAST_EPSILON)
            if self.partition != "rings" and self.algorithm != "ptas":
                raise UsageError("--epsilon applies only to --partition rings or --algorithm ptas.")
        if self.budget is not None:
            whole_number("--budget", self.budget, 1)
            if self.algorithm == "auto":
                raise UsageError("--budget applies to --algorithm approx or ptas; use --effort.")
        if self.effort != "normal" and self.algorithm != "auto":
            raise UsageError("--effort applies only to --algorithm auto; use --budget.")

    @property
    def from_paper(self) -> str | None:
        """The option, if any, that asks for one of the paper's own methods."""
        if self.algorithm != "auto":
            return f"--algorithm {self.algorithm}"
        return "--partition rings" if self.partition == "rings" else None

    @property
    def accuracy(self) -> float:
        """Epsilon, given or by default."""
        return DEFAULT_EPSILON if self.epsilon is None else self.epsilon


@dataclass(frozen=True, eq=False)
class Options:
    """All that shapes a result, but for the points and k."""

    goal: Goal
    limits: Limits
    method: Method

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Options":
        """From values that are named as the fields of the three parts are."""
        return cls(filled(Goal, given), filled(Limits, given), filled(Method, given))

    def __post_init__(self) -> None:
        if self.goal.objective == "center":
            if self.method.algorithm == "ptas":
                raise UsageError("--algorithm ptas is for means and median. For center use approx.")
            if self.method.partition == "rings":
                raise UsageError(
                    "--partition rings is for means and median; the regions for center are exact."
                )
        if self.method.algorithm != "auto" and self.limits.max_radius is not None:
            raise UsageError("The paper's algorithms know no --max-radius. Use --algorithm auto.")
        if self.goal.objective == "anticluster":
            if self.limits.max_radius is not None:
                raise UsageError(
                    "Anticlusters each spread over all of the points, so --max-radius cannot apply."
                )
            if self.method.from_paper:
                raise UsageError(f"The paper has no anticlusters. Drop {self.method.from_paper}.")


def flag_of(option: str) -> str:
    """An option as the command line spells it."""
    return "--" + option.replace("_", "-")


def filled(kind: type[Part], given: Mapping[str, Any]) -> Part:
    """A dataclass, with those of the given values that it has a field for."""
    return kind(**{name: given[name] for name in kind.__annotations__ if name in given})


def parse_tolerance(given: str | float) -> Fraction:
    """A share from "10%" or 0.1, kept exact so that rounding it outward is exact too."""
    text = str(given).strip()
    try:
        share = Fraction(text.removesuffix("%").strip()) / (100 if text.endswith("%") else 1)
    except (ValueError, ZeroDivisionError):
        share = Fraction(-1)
    if share < 0 or (share >= 1 and not text.endswith("%")):
        raise UsageError(f"--tolerance is {text!r}; write a percentage such as 10%, or 0.1.")
    return share


def parse_moves(given: object) -> MoveCap:
    text = str(given).strip()
    if given is None or text == "least":
        return None if given is None else "least"
    if text.isascii() and text.isdecimal():
        return int(text)
    try:
        if text.endswith("%") and (share := Fraction(text[:-1].strip()) / 100) >= 0:
            return share
    except (ValueError, ZeroDivisionError):
        pass
    raise UsageError(
        f"--max-moves is {text!r}; give a number of rows, a share such as 5%, or least."
    )


def limits_by_name(given: Mapping[str, Mapping[str | None, Any]], sized: bool) -> dict[str, Any]:
    """The fields of `Limits`, from each of `BY_NAME`'s values by name, with None for a bare one.

    Unless rows are `sized`, a bare limit is one on their count.
    """
    if not sized:
        given = {
            o: {ROWS if (n or "").lower() == ROWS else n: v for n, v in given[o].items()}
            for o in BY_NAME
        }
    fields: dict[str, Any] = {option: given[option].get(None) for option in BY_NAME}
    names = dict.fromkeys(name for option in BY_NAME for name in given[option] if name is not None)
    by_name = {name: {option: given[option].get(name) for option in BY_NAME} for name in names}
    on_rows = {} if sized else by_name.pop(ROWS, {})
    for option, value in on_rows.items():
        if value is not None and fields[option] is not None:
            flag = flag_of(option)
            raise UsageError(f"With no --size-column, {flag} and {flag} rows= are one. Drop one.")
        fields[option] = fields[option] if value is None else value
    return fields | {"by_name": {name: filled(Limits, own) for name, own in by_name.items()}}


def check_count(k: Count, options: Options, sized: bool) -> None:
    """Refuse a k that has no meaning with these options. `sized`: there is a size column."""
    limits = options.limits
    if not (isinstance(k, str) and k == "best"):
        if k is not None:
            whole_number("-k", k, 1)
    elif sized or not any(limits.min_size or ()):
        raise UsageError(
            "-k best needs --min-size, as one number of rows above 0, with no --size-column. "
            "Otherwise more clusters would always cost less."
        )
    elif options.goal.objective == "anticluster":
        raise UsageError("One anticluster always costs least, so give a number for -k.")
    elif options.method.algorithm != "auto":
        raise UsageError(f"--algorithm {options.method.algorithm} is for a given k, not -k best.")


def whole_number(flag: str, value: object, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise UsageError(f"{flag} is {value!r}; it must be a whole number, at least {least}.")


def _number(flag: str, value: object, least: float) -> None:
    if not isinstance(value, Real) or not least <= float(value) < math.inf:
        raise UsageError(f"{flag} is {value!r}; it must be a finite number, at least {least:g}.")


def _choice(flag: str, value: str, kind: object) -> None:
    if value not in get_args(kind):
        raise UsageError(f"{flag} is {value!r}; choose from {', '.join(get_args(kind))}.")
