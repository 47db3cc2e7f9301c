"""What people see on stderr: progress, warnings and the summary."""

import os
import sys
from typing import TYPE_CHECKING, Any

from balclust.cli.process import Process
from balclust.errors import printable
from balclust.tables.layout import listing

if TYPE_CHECKING:
    from rich.console import Console
    from rich.progress import Progress

# Clusters listed in the summary; of more, those that break a bound and the first ones.
MOST_LISTED = 20
PHASES = {
    "read": "Reading",
    "search": "Searching for centers",
    "refine": "Refining centers",
    "assign": "Assigning",
    "score": "Scoring",
    "prove": "Proving bounds",
    "write": "Writing",
}


class Terminal:
    """As a context, it shows a progress bar where stderr is a terminal."""

    def __init__(self, process: Process, quiet: bool) -> None:
        self._process, self._quiet = process, quiet
        self._interactive = os.isatty(2) and os.environ.get("TERM") != "dumb"
        self._progress: Progress | None = None

    def _console(self) -> "Console":
        from rich.console import Console

        # Without markup, highlighting and emoji, whatever users named their columns stays text.
        plain = not self._interactive or bool(os.environ.get("NO_COLOR"))
        return Console(
            stderr=True,
            force_terminal=self._interactive,
            color_system=None if plain else "auto",
            width=None if self._interactive else 120,
            markup=False,
            highlight=False,
            emoji=False,
        )

    def __enter__(self) -> None:
        if self._interactive and not self._quiet:
            from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

            columns = TextColumn("{task.description:22}"), BarColumn(), TimeElapsedColumn()
            self._progress = Progress(
                *columns,
                console=self._console(),
                transient=True,
                redirect_stdout=False,
                redirect_stderr=False,
            )
            self._task = self._progress.add_task("Starting", total=len(PHASES))
            self._process.animating = True
            self._progress.start()

    def __exit__(self, *_: object) -> None:
        self.phase(None)

    def phase(self, name: str | None) -> None:
        """Move the bar on. None takes it down, as is needed before data may go to the terminal."""
        if self._progress and name is None:
            self._progress.stop()
            self._progress, self._process.animating = None, False
        elif self._progress and name:
            self._progress.update(
                self._task, description=PHASES[name], completed=list(PHASES).index(name)
            )

    def conclude(self, report: dict[str, Any]) -> None:
        if sys.stderr is None:
            return
        if not self._quiet:
            self._table(report)
            lines = _facts(report) + (_details(report) if self._process.verbose else [])
            for title, text in lines:
                print(f"{title:<10}{printable(text)}", file=sys.stderr)
        for warning in report["warnings"]:
            print(f"Warning: {printable(warning)}", file=sys.stderr)

    def _table(self, report: dict[str, Any]) -> None:
        from rich import box
        from rich.table import Table

        clusters = report["clusters"]
        listed = sorted(clusters, key=lambda cluster: cluster.get("within_bounds", True))[
            :MOST_LISTED
        ]
        titles = [
            "cluster",
            "size",
            "bounds",
            *(["rows"] if report["size_column"] else []),
            "cost",
            "radius",
        ]
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
        for title in titles + ["price"] * (report["command"] != "score"):
            table.add_column(title, justify="right")
        for cluster in sorted(listed, key=lambda cluster: cluster["cluster"]):
            broken = not cluster.get("within_bounds", True)
            table.add_row(
                printable(cluster.get("label", str(cluster["cluster"])))[:30],
                _amount(cluster["size"]) + " (broken)" * broken,
                f"{_amount(cluster['min_size'])}..{_amount(cluster['max_size'])}",
                *([f"{cluster['count']:,}"] if report["size_column"] else []),
                *(
                    f"{cluster[key]:.5g}"
                    for key in ("cost", "radius", "price")
                    if cluster[key] is not None
                ),
                style="red" if broken else None,
            )
        self._console().print(table)
        if len(clusters) > len(listed):
            print(f"and {len(clusters) - len(listed):,} more clusters", file=sys.stderr)


def _amount(value: float) -> str:
    return f"{value:,}" if isinstance(value, int) else f"{value:,.8g}"


def _facts(report: dict[str, Any]) -> list[tuple[str, str]]:
    cost, sizes = report["cost"], [cluster["size"] for cluster in report["clusters"]]
    within = (
        "" if report["tolerance"] is None else f", within {report['tolerance'] * 100:g}% of equal"
    )
    unit = f"sums of {report['size_column']}" if report["size_column"] else "sizes"
    problem = f"k-{report['objective']}, {report['metric']}"
    lines = [
        (
            "Clusters",
            f"{report['k']:,} of {report['n']:,} points, {unit} {_amount(min(sizes))} to "
            f"{_amount(max(sizes))}{within}",
        ),
        (
            "Cost",
            f"{cost:.8g} ({problem}); nearest centers without bounds: "
            f"{report['nearest_center_cost']:.8g}",
        ),
    ]
    if report.get("best_cost") is not None:
        change = f"would save {report['saving']:.6g} ({report['saving'] / (cost or 1):.2%})"
        change = (
            change
            if report["saving"] >= -1e-9 * cost
            else "would cost more, as it keeps the bounds"
        )
        lines.append(
            (
                "Exact",
                f"assignment to the same centers costs {report['best_cost']:.8g}, and {change}",
            )
        )
    elif (gap := report["assignment_gap"]) is not None:
        lines.append(
            (
                "Labels",
                "optimal for these centers"
                if gap < 1e-8
                else f"within {gap:.3%} of the best for these centers",
            )
        )
    if (floor := report["lower_bound"]) is not None:
        lines.append(
            (
                "Bound",
                f"no clustering costs less than {floor:.8g}: a gap of at most "
                f"{1 - floor / cost if cost else 0:.2%}",
            )
        )
    if guarantee := report["guarantee"]:
        condition = "" if guarantee["condition"] == "none" else f", {guarantee['condition']}"
        lines.append(
            (
                "Proven",
                f"within a factor {guarantee['factor']:.4g} of the best clustering{condition}",
            )
        )
    if report["partition"] == "rings":
        lines.append(("Regions", f"{report['regions']:,}"))
    for title, key in (
        ("Features", "columns"),
        ("Copied", "copied_columns"),
        ("Not used", "unused_columns"),
    ):
        if report[key]:
            lines.append((title, listing(report[key])))
    passes = f"; {report['passes']} passes ({report['mode']})" if report["passes"] else ""
    return [*lines, ("Time", f"{sum(report['seconds'].values()):.2f} s{passes}")]


def _details(report: dict[str, Any]) -> list[tuple[str, str]]:
    phases = ", ".join(f"{name} {seconds:.2f} s" for name, seconds in report["seconds"].items())
    inputs = [
        (
            "Input",
            f"{found['name']}: "
            + ", ".join(f"{key} {value}" for key, value in found.items() if key != "name"),
        )
        for found in report["inputs"][:MOST_LISTED]
    ]
    return [("Phases", phases), ("Stopped", report["stop_reason"]), *inputs]
