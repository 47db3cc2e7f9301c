"""Every option, declared once."""

from collections.abc import Mapping
from typing import Any, get_args

import click

from balclust import options
from balclust.errors import UsageError
from balclust.io.request import Command

PATH = click.Path(readable=False, allow_dash=True)
# The options as the help shows them, by group.
FLAGS = {
    "Problem": {
        "-k --clusters K": "The number of clusters. Without it, the bounds decide. With "
        "--min-size, best takes the number that costs least.",
        "--centers FILE": "A table of centers, or a report from fit.",
        "--labels COLUMN|FILE": "The labels to score.",
        "--objective NAME": "What to make small: means (the sum of squared distances), median "
        "(their plain sum) or center (the largest). anticluster makes the clusters alike instead.",
        "--metric NAME": "euclidean, manhattan, cosine, or haversine (lat and lon in, km out). "
        "If the input holds the distances: precomputed (a matrix), graph (u,v,weight) or pairs "
        "(point,site,cost).",
        "--weight-column COLUMN": "Multiply each row's cost by this column.",
        "--group-by A,B": "Cluster each group, or each combination, on its own.",
    },
    "Limits": {
        "--tolerance 10%": "Let sizes differ from equal by this share. By default counts of rows "
        "are equal, and sums of a size column within 5%.",
        "--min-size L[,L...]": "The least size of a cluster, or a list with one for each. "
        "role:nurse=1 counts only the rows with that value.",
        "--max-size U[,U...]": "The largest size, likewise.",
        "--size-column A,B": "A cluster's size is the sum of this column, not its number of rows. "
        "With several, name the one that a limit is for: --max-size kg=1200 --max-size rows=40.",
        "--unbounded": "No bounds: each row takes its nearest center.",
        "--connected": "Keep each cluster in one piece, on the map or in the input graph.",
        "--adjacency FILE": "Keep each cluster in one piece, by this list of rows that touch.",
        "--max-radius R": "No row is farther than this from its center.",
        "--allow-unassigned": "If not all rows fit, leave out as little size as can be.",
    },
    "Rules": {
        "--stratify A,B": "Each cluster holds each value in the input's share.",
        "--together A,B": "Rows with one value share a cluster.",
        "--apart A,B": "Rows with one value are in different clusters.",
        "--links FILE": "Lines of two rows' identifiers, and together or apart.",
        "--pin COLUMN": "A row with a value goes to that cluster, counted from 0.",
        "--previous COLUMN|FILE": "Start from these labels, and keep their numbers.",
        "--max-moves N|5%|least": "At most so many rows leave their earlier cluster.",
    },
    "Centers": {
        "--medoids": "Each center is a member of its cluster.",
        "--candidates FILE": "Take the centers from this table's rows.",
        "--fixed-centers FILE": "Keep these centers, and choose the rest.",
    },
    "Input": {
        "--columns A,B": "The columns to cluster on, or geometry. By default, all that hold "
        "numbers and are not named like an id.",
        "--exclude A,B": "Columns not to cluster on.",
        "--keep A,B|all": "Columns to copy to the output.",
        "--id-column COLUMN": "The column by which other tables name the rows.",
        "--scale standard": "Give each column mean 0 and deviation 1, so that all count alike.",
        "--missing drop": "Rows with empty or infinite values get no cluster.",
    },
    "Search": {
        "--effort LEVEL": "fast, normal or thorough.",
        "--time-limit SECONDS": "Stop searching then, and write the best result so far.",
        "--seed N": "The same seed gives the same labels.",
    },
    "Output": {
        "-o --output FILE": "Each row's cluster: .csv, .tsv, .parquet, .arrow, .xlsx, .geojson or "
        ".gpkg, or DIR/ for Parquet parts. fit and assign write CSV to stdout by default.",
        "--report FILE": "Centers, sizes, cost and proofs as JSON; - for stdout.",
        "--centers-out FILE": "The centers as a table.",
        "--outlines FILE": "A shape for each cluster: .geojson, .gpkg or .parquet.",
        "--split-dir DIR": "The input's rows, one file for each cluster.",
        "--plot FILE": "A picture: .png, .svg or .pdf.",
        "--escape-formulas": "In CSV, put ' before text that a spreadsheet runs.",
        "-q --quiet": "Print only warnings and errors.",
        "-v --verbose": "Also print what was detected, times and tracebacks.",
    },
    "Reading": {
        "--delimiter CHAR": "A character, tab or whitespace. This and the rest are detected.",
        "--decimal": "The decimal mark.",
        "--encoding NAME": "Such as utf-16 or cp1252.",
        "--header/--no-header": "Whether the first row names the columns.",
        "--skip-rows N": "Lines above the table.",
        "--sheet NAME": "The input's sheet. By default, the first with a table.",
    },
    "Machine": {
        "--threads N": "By default, as many as the process may use.",
        "--memory-limit 2G": "Stream the input, and stay within this much memory.",
        "--scheduler ADDRESS|local": "Run the passes over the input on Dask.",
    },
    "Paper": {
        "--algorithm": "approx: the paper's Algorithms 1 and 2. ptas: its section 3.3.",
        "--partition": "rings: the paper's section 2.2.",
        "--epsilon E": f"Accuracy of rings and ptas.  [default: {options.DEFAULT_EPSILON}]",
        "--budget N": "Most center tuples that approx or ptas tries.",
    },
}
# The options that most jobs need. --help explains these, and only names the others.
COMMON = (
    "--clusters --centers --labels --objective --metric --tolerance --min-size --max-size "
    "--size-column --unbounded --connected --columns --keep --effort --time-limit --output "
    "--report --split-dir --plot"
)


def _count(text: str) -> int | str:
    try:
        return text if text == "best" else int(text)
    except ValueError:
        raise ValueError(f"{text!r} is not a valid integer, nor 'best'.") from None


# click's settings follow from an option's placeholder, unless the option has its own.
SETTINGS: dict[str | None, dict[str, Any]] = {
    None: {"is_flag": True},
    **{placeholder: {"type": PATH} for placeholder in ("FILE", "DIR", "COLUMN|FILE")},
    "N": {"type": int},
    "K": {"type": _count},
    **{placeholder: {"type": float} for placeholder in ("R", "E", "SECONDS")},
    **{placeholder: {"multiple": True} for placeholder in ("A,B", "A,B|all")},
    "--objective": {"type": click.Choice(get_args(options.ObjectiveName)), "default": "means"},
    "--metric": {"type": click.Choice(get_args(options.Metric)), "default": "euclidean"},
    "--scale": {"type": click.Choice(get_args(options.Scale)), "default": "none"},
    "--missing": {"type": click.Choice(["error", "drop"]), "default": "error"},
    "--decimal": {"type": click.Choice([".", ","])},
    "--header/--no-header": {"default": None},
    "--skip-rows": {"type": click.IntRange(0)},
    "--algorithm": {"type": click.Choice(get_args(options.Algorithm)), "default": "auto"},
    "--partition": {"type": click.Choice(get_args(options.Partitioning)), "default": "exact"},
    "--effort": {"type": click.Choice(get_args(options.Effort)), "default": "normal"},
    "--seed": {"type": int, "default": 0},
}
REQUIRED = {"assign": "--centers", "score": "--labels"}
# The options that each command refuses, and why.
REFUSED = {
    "fit": "--centers --labels --unbounded",
    "assign": "--labels --algorithm --budget --effort --candidates --fixed-centers",
    "score": "--unbounded --algorithm --partition --epsilon --budget --effort --time-limit "
    "--memory-limit --scheduler --fixed-centers",
}
REASONS = {
    "fit": "fit chooses its own centers and labels, within bounds; for none, give --min-size 1",
    "assign": "assign keeps the centers that it is given, and searches for none",
    "score": "score measures the labels that it is given",
}
# The key of a context's `meta` under which each option that takes one value has all it was given.
GIVEN = "balclust.given"


class Flag(click.Option):
    """An option that knows its group in the help, and whose variable is not split at spaces."""

    def __init__(self, names: list[str], group: str, **settings: Any) -> None:
        super().__init__(names, **settings)
        self.group = group

    @property
    def takes_one(self) -> bool:
        return not self.multiple and (not self.is_flag or bool(self.secondary_opts))

    def add_to_parser(self, parser: Any, ctx: click.Context) -> None:
        """click would keep only the last value. All are collected, so that none is lost unsaid."""
        multiple, self.multiple = self.multiple, self.multiple or self.takes_one
        super().add_to_parser(parser, ctx)
        self.multiple = multiple

    def handle_parse_result(
        self, ctx: click.Context, opts: Mapping[str, Any], args: list[str]
    ) -> tuple[Any, list[str]]:
        if self.takes_one and self.name and isinstance(values := opts.get(self.name), list):
            ctx.meta.setdefault(GIVEN, {})[self] = values
            opts = {**opts, self.name: values[-1]}
        return super().handle_parse_result(ctx, opts, args)

    def value_from_envvar(self, ctx: click.Context) -> Any:
        value = self.resolve_envvar_value(ctx)
        return [value] if self.multiple and value is not None else value


def parameters(command: Command) -> list[click.Parameter]:
    """The command's options, and hidden ones that say why it lacks the others'."""

    def refuse(context: click.Context, flag: click.Parameter, value: Any) -> None:
        if value:
            raise UsageError(f"{flag.opts[-1]} does not apply: {REASONS[command]}.")

    found: list[click.Parameter] = [
        click.Argument(["inputs"], nargs=-1, required=True, type=PATH, metavar="INPUT...")
    ]
    for group, usage in ((name, usage) for name in FLAGS for usage in FLAGS[name]):
        names = [word for word in usage.split() if word.startswith("-")]
        placeholder = None if usage.endswith(names[-1]) else usage.split()[-1]
        own = dict(SETTINGS.get(names[-1]) or SETTINGS.get(placeholder, {}))
        if names[-1] in REFUSED[command].split():
            own = {"is_flag": own.get("is_flag"), "hidden": True, "expose_value": False}
            found.append(click.Option(names, callback=refuse, is_eager=True, **own))
        else:
            # A placeholder in lower case is the one value that is not the default.
            shown = own.get("default") is not None and not (placeholder or "").islower()
            own |= {"help": FLAGS[group][usage], "show_default": shown}
            own |= {"envvar": _variables(command, names), "metavar": placeholder}
            found.append(Flag(names, group, required=REQUIRED.get(command) in names, **own))
    return found


def _variables(command: Command, names: list[str]) -> list[str]:
    """The environment variables of an option, the one that wins first."""
    word = names[-1].split("/")[0].lstrip("-").replace("-", "_").upper()
    return [
        f"BALCLUST_{command.upper()}_{word}",
        f"BALCLUST_{word}",
        *["BALCLUST_K"] * ("-k" in names),
    ]
