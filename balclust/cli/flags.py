"""Every option, declared once, and the request that their values make."""

from typing import Any, get_args

import click
from click.core import ParameterSource

from balclust import options
from balclust.errors import UsageError
from balclust.options import Goal, Limits, Method, Options, parse_tolerance
from balclust.reading import DELIMITER_NAMES, Choosing, Reading
from balclust.request import Command, Placement, Request, Targets, parse_bytes

PATH = click.Path(readable=False, allow_dash=True)
ALL, SOLVING = "fit assign score", "fit assign"
# Why a command refuses an option that another one has.
REFUSALS = {
    "fit": "fit chooses its own centers and labels, within bounds; for none, give --min-size 1",
    "assign": "assign keeps the centers that it is given, and searches for none",
    "score": "score measures the labels that it is given",
}


def _choice(kind: object) -> click.Choice[str]:
    return click.Choice(get_args(kind))


# The group, the commands that take the option, its names, and click's settings.
FLAGS: list[tuple[str, str, str, dict[str, Any]]] = [
    (
        "Problem",
        ALL,
        "-k --clusters",
        {
            "type": int,
            "metavar": "K",
            "help": "Number of clusters. Without it, fit takes k from the size limits, or as few as keep --max-radius.",
        },
    ),
    (
        "Problem",
        "assign score",
        "--centers",
        {"type": PATH, "metavar": "FILE", "help": "A table of centers, or a report from fit."},
    ),
    (
        "Problem",
        "score",
        "--labels",
        {"type": PATH, "metavar": "COLUMN|FILE", "help": "The labels to score."},
    ),
    (
        "Problem",
        ALL,
        "--objective",
        {
            "type": _choice(options.Objective),
            "default": "means",
            "help": "Sum of squared distances, sum of distances, or largest distance.",
        },
    ),
    (
        "Problem",
        ALL,
        "--min-size",
        {
            "metavar": "L[,L...]",
            "help": "Least size of a cluster, or of each. With no bounds, sizes are equal.",
        },
    ),
    (
        "Problem",
        ALL,
        "--max-size",
        {"metavar": "U[,U...]", "help": "Largest size of a cluster, or of each."},
    ),
    (
        "Problem",
        ALL,
        "--tolerance",
        {"metavar": "10%", "help": "Sizes within this share of n/k, rounded outward."},
    ),
    (
        "Problem",
        "assign",
        "--unbounded",
        {"is_flag": True, "help": "No bounds: each row takes its nearest center."},
    ),
    (
        "Problem",
        ALL,
        "--metric",
        {
            "type": _choice(options.Metric),
            "default": "euclidean",
            "metavar": "NAME",
            "help": "euclidean, manhattan, cosine, haversine (degrees in, km out), precomputed (a square matrix) or graph (edges u,v,weight).",
        },
    ),
    (
        "Problem",
        ALL,
        "--medoids",
        {"is_flag": True, "help": "Each center is a member of its cluster."},
    ),
    (
        "Problem",
        ALL,
        "--size-column",
        {
            "metavar": "COLUMN",
            "help": "Bounds apply to the sum of this column. Rows are never split.",
        },
    ),
    (
        "Problem",
        ALL,
        "--weight-column",
        {"metavar": "COLUMN", "help": "A factor on each row's cost."},
    ),
    (
        "Problem",
        ALL,
        "--max-radius",
        {"type": float, "metavar": "R", "help": "No row is farther than this from its center."},
    ),
    (
        "Input",
        ALL,
        "--columns",
        {
            "multiple": True,
            "metavar": "A,B",
            "help": "The features. By default, all numeric columns but identifiers.",
        },
    ),
    (
        "Input",
        ALL,
        "--exclude",
        {"multiple": True, "metavar": "A,B", "help": "Columns to leave out."},
    ),
    (
        "Input",
        ALL,
        "--keep",
        {"multiple": True, "metavar": "A,B|all", "help": "Columns to copy to the assignments."},
    ),
    (
        "Input",
        ALL,
        "--scale",
        {
            "type": _choice(options.Scale),
            "default": "none",
            "help": "standard: each feature less its mean, over its deviation.",
        },
    ),
    (
        "Input",
        ALL,
        "--missing",
        {
            "type": click.Choice(["error", "drop"]),
            "default": "error",
            "help": "drop: rows with empty, NA or infinite values get no cluster.",
        },
    ),
    (
        "Input",
        ALL,
        "--delimiter",
        {
            "metavar": "CHAR",
            "help": "A character, tab or whitespace. Detected by default, like the next four.",
        },
    ),
    ("Input", ALL, "--decimal", {"type": click.Choice([".", ","]), "help": "The decimal mark."}),
    ("Input", ALL, "--encoding", {"metavar": "NAME", "help": "Such as utf-16 or cp1252."}),
    (
        "Input",
        ALL,
        "--header/--no-header",
        {"default": None, "help": "Whether the first row names the columns."},
    ),
    (
        "Input",
        ALL,
        "--skip-rows",
        {"type": click.IntRange(0), "metavar": "N", "help": "Lines above the table."},
    ),
    (
        "Method",
        "fit",
        "--algorithm",
        {
            "type": _choice(options.Algorithm),
            "default": "auto",
            "help": "approx: the paper's Algorithms 1 and 2. ptas: its section 3.3.",
        },
    ),
    (
        "Method",
        SOLVING,
        "--partition",
        {
            "type": _choice(options.Partitioning),
            "default": "exact",
            "help": "rings: the paper's section 2.2.",
        },
    ),
    (
        "Method",
        SOLVING,
        "--epsilon",
        {
            "type": float,
            "metavar": "E",
            "help": f"Accuracy of rings and ptas.  [default: {options.DEFAULT_EPSILON}]",
        },
    ),
    (
        "Method",
        "fit",
        "--budget",
        {"type": int, "metavar": "N", "help": "Most center tuples that approx or ptas tries."},
    ),
    (
        "Method",
        "fit",
        "--effort",
        {"type": _choice(options.Effort), "default": "normal", "help": "How long auto searches."},
    ),
    (
        "Method",
        SOLVING,
        "--time-limit",
        {
            "type": float,
            "metavar": "SECONDS",
            "help": "Stop searching after this long, and write the best feasible result.",
        },
    ),
    (
        "Method",
        ALL,
        "--seed",
        {
            "type": int,
            "default": 0,
            "metavar": "N",
            "help": "The same input, options and seed give the same labels.",
        },
    ),
    (
        "Method",
        ALL,
        "--threads",
        {"type": int, "metavar": "N", "help": "By default, as many as the process may use."},
    ),
    (
        "Method",
        SOLVING,
        "--memory-limit",
        {"metavar": "2G", "help": "Stream the input, and stay within this much memory."},
    ),
    (
        "Method",
        SOLVING,
        "--scheduler",
        {"metavar": "ADDRESS|local", "help": "Run the passes on Dask."},
    ),
    (
        "Output",
        ALL,
        "-o --output",
        {
            "type": PATH,
            "metavar": "FILE",
            "help": "Assignments: .csv, .tsv, .parquet or .arrow, or DIR/ for Parquet parts. fit and assign write CSV to stdout by default.",
        },
    ),
    (
        "Output",
        ALL,
        "--report",
        {"type": PATH, "metavar": "FILE", "help": "The JSON report; - for stdout."},
    ),
    (
        "Output",
        ALL,
        "--centers-out",
        {"type": PATH, "metavar": "FILE", "help": "The centers as a table."},
    ),
    (
        "Output",
        ALL,
        "--split-dir",
        {"type": PATH, "metavar": "DIR", "help": "The input's rows, one file for each cluster."},
    ),
    (
        "Output",
        ALL,
        "--plot",
        {"type": PATH, "metavar": "FILE", "help": "A picture: .png, .svg or .pdf."},
    ),
    ("Output", ALL, "-q --quiet", {"is_flag": True, "help": "Print only warnings and errors."}),
    (
        "Output",
        ALL,
        "-v --verbose",
        {"is_flag": True, "help": "Also print what was detected, timings and tracebacks."},
    ),
]


class Flag(click.Option):
    """An option that knows its group in the help, and whose variable is not split at spaces."""

    def __init__(self, names: list[str], group: str, **settings: Any) -> None:
        super().__init__(names, **settings)
        self.group = group

    def value_from_envvar(self, ctx: click.Context) -> Any:
        value = self.resolve_envvar_value(ctx)
        return [value] if self.multiple and value is not None else value


def parameters(command: Command) -> list[click.Parameter]:
    """The command's options, and hidden ones that say why it lacks the others'."""

    def refuse(context: click.Context, flag: click.Parameter, value: Any) -> None:
        if value:
            raise UsageError(f"{flag.opts[-1]} does not apply: {REFUSALS[command]}.")

    found: list[click.Parameter] = [
        click.Argument(["inputs"], nargs=-1, required=True, type=PATH, metavar="INPUT...")
    ]
    for group, commands, spelled, settings in FLAGS:
        names = spelled.split()
        if command in commands:
            words = [name.split("/")[0].lstrip("-").replace("-", "_").upper() for name in names]
            words = words[::-1] if names[0] == "-k" else words[-1:]
            variables = [
                f"BALCLUST_{command.upper()}_{words[0]}",
                *(f"BALCLUST_{word}" for word in words),
            ]
            required = (command, spelled) in (("assign", "--centers"), ("score", "--labels"))
            shown = settings.get("default") is not None
            found.append(
                Flag(
                    names,
                    group,
                    envvar=variables,
                    required=required,
                    show_default=shown,
                    **settings,
                )
            )
        else:
            flag = settings.get("is_flag")
            found.append(
                click.Option(
                    names,
                    hidden=True,
                    is_flag=flag,
                    expose_value=False,
                    callback=refuse,
                    is_eager=True,
                )
            )
    return found


def request_of(command: Command, context: click.Context) -> Request:
    given = context.params
    get = given.get
    if given["quiet"] and given["verbose"]:
        raise UsageError("-q and -v ask for opposite things. Drop one.")
    if command == "score" and given["keep"] and given["output"] is None:
        raise UsageError(
            "--keep copies columns to the assignments, which score writes only with -o."
        )
    tolerance, delimiter, memory = given["tolerance"], given["delimiter"], get("memory_limit")
    limits = Limits(
        _bounds("--min-size", given["min_size"]),
        _bounds("--max-size", given["max_size"]),
        None if tolerance is None else parse_tolerance(tolerance),
        get("unbounded", False),
        given["max_radius"],
    )
    method = Method(**{name: given[name] for name in Method.__dataclass_fields__ if name in given})
    output = "-" if given["output"] is None and command != "score" else given["output"]
    return Request(
        command,
        given["inputs"],
        Options(
            Goal(given["objective"], given["metric"], given["medoids"], given["scale"]),
            limits,
            method,
        ),
        Reading(
            DELIMITER_NAMES.get(delimiter, delimiter),
            given["decimal"],
            given["encoding"],
            given["header"],
            given["skip_rows"],
        ),
        Choosing(
            given["columns"],
            given["exclude"],
            given["keep"],
            given["size_column"],
            given["weight_column"],
            None,
            given["missing"] == "drop",
        ),
        Targets(output, given["report"], given["centers_out"], given["split_dir"], given["plot"]),
        Placement(None if memory is None else parse_bytes(memory), get("scheduler")),
        given["clusters"],
        get("centers"),
        get("labels"),
        frozenset(
            name
            for name in ("objective", "metric", "scale")
            if context.get_parameter_source(name) == ParameterSource.DEFAULT
        ),
    )


def _bounds(flag: str, text: str | None) -> tuple[float, ...] | None:
    if text is None:
        return None
    parts = text.split(",")
    if any(part.startswith("00") for part in parts[1:]):
        raise UsageError(
            f"{flag} is {text!r}. Commas separate one bound from the next; write {''.join(parts)}."
        )
    try:
        return tuple(float(part) for part in parts)
    except ValueError:
        raise UsageError(
            f"{flag} is {text!r}; give a number, or one for each cluster, as in 600,400,400."
        ) from None
