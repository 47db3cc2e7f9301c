"""How far a run has come. Its parts write here, and a terminal's thread reads."""

from dataclasses import dataclass


@dataclass
class Progress:
    """Threads count without a lock, so the numbers are only for show."""

    #: The group that is being clustered, and the route's method.
    group: str = ""
    method: str = ""
    #: Since the phase began: rows that were read, passed over or written; and steps of any loop.
    rows: int = 0
    steps: int = 0

    def __str__(self) -> str:
        rows = f"{self.rows:,} rows" if self.rows else ""
        steps = f"step {self.steps:,}" if self.steps else ""
        return ", ".join(filter(None, [self.group, self.method, rows, steps]))
