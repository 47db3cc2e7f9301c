"""Prints docs/commands.md from the commands' own help. `make docs` runs it."""

import re
from itertools import groupby

import click

from balclust.cli.commands import balclust
from balclust.cli.flags import Flag
from balclust.cli.help import HELP, INPUTS

INTRODUCTION = """\
# Commands

`balclust fit --help` explains the common options, and `--help-all` all of them, as this page does.
`make docs` generates it. An option works with all three commands unless its row says otherwise.
"""


def _option_rows():
    """Each option's group and its row of a table, in the order of the help."""
    found = {}
    for name, command in balclust.commands.items():
        for place, flag in enumerate(command.params):
            if isinstance(flag, Flag):
                usage, text = flag.get_help_record(click.Context(command))
                text = re.sub(r"  \[(required|x>=0)\]", "", text)
                found.setdefault((place, flag.group, usage, text), []).append(f"`{name}`")
    for (_, group, usage, text), commands in sorted(found.items()):
        only = ", ".join(commands) if len(commands) < len(HELP) else ""
        cells = f"`{usage}`", text.replace("  [default: ", " Default: ").replace("]", "."), only
        yield group, "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"


def page() -> str:
    parts = [INTRODUCTION]
    for name, (purpose, examples) in HELP.items():
        parts.append(f"**`balclust {name} INPUT...`** {purpose}\n\n```text{examples}```\n")
    parts.append(INPUTS.lstrip())
    for group, rows in groupby(_option_rows(), lambda row: row[0]):
        table = ["| Option | Meaning | Only for |", "|---|---|---|", *(row for _, row in rows)]
        parts.append("\n".join([f"## {group}\n", *table, ""]))
    return "\n".join(parts)


if __name__ == "__main__":
    print(page(), end="")
