"""All that a command was asked to do. Imports nothing heavy."""

import re
from dataclasses import dataclass
from pathlib import PurePath
from typing import Literal

from balclust.errors import UsageError
from balclust.io.reading import Choosing, Reading
from balclust.options import Count, Options

Command = Literal["fit", "assign", "score"]
PLOT_FORMATS = ("png", "svg", "pdf")
MAP_FORMATS, PARQUET = ("geojson", "gpkg"), ("parquet", "pq", "geoparquet")


@dataclass(frozen=True, eq=False)
class Targets:
    """Where results go; None for those not wanted."""

    output: str | None = None
    report: str | None = None
    centers_out: str | None = None
    split_dir: str | None = None
    plot: str | None = None
    outlines: str | None = None
    escape_formulas: bool = False

    def __post_init__(self) -> None:
        if self.plot is not None and self.plot_format not in PLOT_FORMATS:
            raise UsageError(f"--plot {self.plot}: the name must end in .png, .svg or .pdf.")
        if self.outlines is not None and _suffix(self.outlines) not in (*MAP_FORMATS, *PARQUET):
            raise UsageError(
                f"--outlines {self.outlines}: the name must end in .geojson, .gpkg or .parquet."
            )

    @property
    def plot_format(self) -> str:
        # The file may be called just "png".
        return _suffix(self.plot) or PurePath(self.plot or "").name.lstrip(".").lower()

    @property
    def parquet_output(self) -> bool:
        return _suffix(self.output) in PARQUET


def _suffix(name: str | None) -> str:
    """In lower case, without its dot or a URL's query; or nothing."""
    found = re.search(r"[^/]\.(\w+)$", re.sub(r"(://.*)\?.*", r"\1", name or ""))
    return found[1].lower() if found else ""


@dataclass(frozen=True, eq=False)
class Placement:
    """Where the points are kept: with neither option, in memory if they fit."""

    memory_limit: int | None = None
    scheduler: str | None = None

    @property
    def flag(self) -> str | None:
        if self.scheduler is not None:
            return "--scheduler"
        return None if self.memory_limit is None else "--memory-limit"


@dataclass(frozen=True, eq=False)
class Request:
    """`defaulted` names the fields of the goal that the user left to their defaults."""

    command: Command
    inputs: tuple[str, ...]
    options: Options
    reading: Reading
    choosing: Choosing
    targets: Targets
    placement: Placement
    k: Count = None
    centers: str | None = None
    labels: str | None = None
    candidates: str | None = None
    fixed_centers: str | None = None
    adjacency: str | None = None
    links: str | None = None
    previous: str | None = None
    defaulted: frozenset[str] = frozenset()

    @property
    def side_tables(self) -> list[str]:
        """What is read beside the input."""
        others = self.centers, self.labels, self.candidates, self.fixed_centers, self.adjacency
        return list(filter(None, (*others, self.links, self.previous)))

    @property
    def locations(self) -> list[str]:
        """All that is read."""
        return [*self.inputs, *self.side_tables]

    @property
    def map_option(self) -> str | None:
        """An option that needs the shapes of all rows, if there is one."""
        targets = self.targets
        if self.options.limits.connected and self.options.goal.metric != "graph":
            return "--connected"
        for flag, name in (("-o", targets.output), ("--centers-out", targets.centers_out)):
            if _suffix(name) in MAP_FORMATS:
                return f"{flag} {name}"
        return None if targets.outlines is None else "--outlines"

    def needs_memory(self) -> str | None:
        """What in the request has to have every point at hand, if anything does."""
        goal, method = self.options.goal, self.options.method
        reasons = (
            (self.command == "score", "score holds a label for every row"),
            (not goal.has_coordinates, f"--metric {goal.metric} looks distances up at random"),
            (self.candidates is not None, "--candidates compares every site with the rows near it"),
            (self.fixed_centers is not None, "--fixed-centers assigns all rows at each step"),
            (bool(self.choosing.group_by), "--group-by gathers the rows of each group"),
            (self.adjacency is not None, "--adjacency moves single rows between clusters"),
            (self.map_option is not None, f"{self.map_option} holds the shapes of all rows"),
            (self.options.limits.allow_unassigned, "--allow-unassigned weighs row against row"),
            (
                bool(self.choosing.together),
                "--together adds up the costs of rows that lie far apart",
            ),
            (bool(self.choosing.apart), "--apart moves single rows between clusters"),
            (self.links is not None, "--links moves single rows between clusters"),
            (goal.objective == "anticluster", "--objective anticluster swaps single rows"),
            (goal.medoids, "--medoids compares the members of a cluster with each other"),
            (
                bool(self.choosing.size_column) and goal.objective == "center",
                "--size-column with --objective center packs all rows anew for every radius",
            ),
            (
                method.algorithm != "auto",
                f"--algorithm {method.algorithm} assigns all rows for every tuple",
            ),
            (method.partition == "rings", "--partition rings can make as many regions as rows"),
            (
                self.command == "fit" and self.options.limits.max_radius is not None,
                "fit with --max-radius checks every member at each step",
            ),
        )
        return next((reason for applies, reason in reasons if applies), None)


def parse_bytes(text: str) -> int:
    """2G, 512MB or 1.5GiB, all in powers of 1,024."""
    match = re.fullmatch(r"(\d+\.?\d*|\.\d+)\s*(?:([kmgt])i?)?b?", text.strip().lower())
    if not match or not float(match[1]):
        raise UsageError(f"--memory-limit is {text!r}; write a size such as 2G or 512M.")
    return int(float(match[1]) * 1024 ** " kmgt".index(match[2] or " "))
