"""What people see on stderr: progress, warnings and the summary."""

import contextlib
import os
import sys
from typing import TYPE_CHECKING, Any

from balclust._util.progress import Progress
from balclust.cli.process import Process
from balclust.errors import printable

if TYPE_CHECKING:
    from rich.console import Console
    from rich.progress import Progress as Bar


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
        self._bar: Bar | None = None
        #: What the run tells of itself, which is shown beside the bar.
        self.progress = Progress()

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
            from rich.progress import BarColumn, TextColumn, TimeElapsedColumn
            from rich.progress import Progress as Bar

            self._bar = Bar(
                TextColumn("{task.description:22}"),
                BarColumn(14),
                TimeElapsedColumn(),
                TextColumn("{task.fields[progress]}"),
                console=self._console(),
                transient=True,
                redirect_stdout=False,
                redirect_stderr=False,
            )
            self._task = self._bar.add_task("Starting", total=len(PHASES), progress=self.progress)
            self._process.animating = True
            self._bar.start()

    def __exit__(self, *_: object) -> None:
        self.phase(None)

    def phase(self, name: str | None) -> None:
        """Move the bar on. None takes it down, as is needed before data may go to the terminal."""
        if self._bar and name is None:
            self._bar.stop()
            self._bar, self._process.animating = None, False
        elif self._bar and name:
            self.progress.rows = self.progress.steps = 0
            if name == "write":
                self.progress.group = self.progress.method = ""
            self._bar.update(
                self._task, description=PHASES[name], completed=list(PHASES).index(name)
            )

    def warn_before_error(self, warnings: list[str]) -> None:
        """On one line, so that a failure stays two lines at most."""
        if warnings and sys.stderr is not None:
            with contextlib.suppress(OSError):
                print(f"Warning: {printable(' '.join(warnings))}", file=sys.stderr)

    def conclude(self, report: dict[str, Any]) -> None:
        if sys.stderr is None:
            return
        if not self._quiet:
            from balclust.cli.summary import cluster_table, summary_lines

            self._console().print(cluster_table(report))
            for line in summary_lines(report, self._process.verbose):
                print(line, file=sys.stderr)
        for warning in report["warnings"]:
            print(f"Warning: {printable(warning)}", file=sys.stderr)
