"""Prints docs/commands.md from the commands' own help. `make docs` runs it."""

import click

from balclust.cli.commands import balclust
from balclust.cli.help import ALL

INTRODUCTION = """\
# Commands

`make docs` generates this page from `--help-all`. [Files](files.md) has what is read and written,
and [Options together](options.md) how bounds are derived and what is refused.
"""


def page() -> str:
    root = click.Context(
        balclust, info_name="balclust", terminal_width=98, **balclust.context_settings
    )
    root.meta[ALL] = True
    contexts = [root] + [click.Context(c, root, name) for name, c in balclust.commands.items()]
    sections = [f"## {c.command_path}\n\n```text\n{c.get_help()}\n```\n" for c in contexts]
    return "\n".join([INTRODUCTION, *sections])


if __name__ == "__main__":
    print(page(), end="")
