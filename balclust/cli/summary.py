"""The summary of a report, for people."""

import math
from collections.abc import Iterator
from typing import Any

from rich import box
from rich.table import Table

from balclust.errors import printable, rounded_up
from balclust.io.formats.source import listing

Report = dict[str, Any]
#: Lines of the summary, each with its title.
Lines = Iterator[tuple[str, str]]

# Clusters listed in the summary; of more, those that break a bound and the first ones.
MOST_LISTED = 20
# Other sums that have a column in the table.
MOST_SUMS = 3
# An assignment gap below this is rounding.
ROUNDING_GAP = 1e-8
# A lower bound that is further below the cost than this factor tells nothing.
TELLING = 3
COLUMN_TITLES = {"columns": "Features", "copied_columns": "Copied", "unused_columns": "Not used"}


def cluster_table(report: Report) -> Table:
    broken_first = sorted(report["clusters"], key=_within_bounds)
    counted = bool(report["size_column"])
    extras = [key for key in ("group", "pieces") if key in report["clusters"][0]]
    priced = all(cluster["price"] is not None for cluster in report["clusters"])
    numbers = ["cost", "radius", *["price"] * priced]
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    sums = [name for name in _other_sums(report) if name != "rows"][:MOST_SUMS]
    for title in ["cluster", *extras, "size", "bounds", *sums, *["rows"] * counted, *numbers]:
        table.add_column(printable(title)[:30], justify="right")
    for cluster in sorted(broken_first[:MOST_LISTED], key=lambda cluster: cluster["cluster"]):
        broken = not _within_bounds(cluster)
        table.add_row(
            printable(cluster.get("label", str(cluster["cluster"])))[:30],
            *(printable(str(cluster[key]))[:30] for key in extras),
            _amount(cluster["size"]) + " (broken)" * broken,
            f"{_amount(cluster['min_size'])}..{_amount(cluster['max_size'])}",
            *(_amount((cluster["sizes"] or {}).get(name, 0)) for name in sums),
            *[f"{cluster['count']:,}"] * counted,
            *(f"{cluster[key]:.5g}" for key in numbers),
            style="red" if broken else None,
        )
    return table


def summary_lines(report: Report, verbose: bool) -> Iterator[str]:
    """What follows the table."""
    if report["k"] > MOST_LISTED:
        yield f"and {report['k'] - MOST_LISTED:,} more clusters"
    parts = [_result, _rules, _proofs, _tables, _run, *[_details] * verbose]
    for title, text in (line for part in parts for line in part(report)):
        yield f"{title:<10}{printable(text)}"


def _within_bounds(cluster: dict[str, Any]) -> bool:
    return bool(cluster.get("within_bounds", True))


def _other_sums(report: Report) -> list[str]:
    """The names of the sums that have bounds, but for the first."""
    return list(next(filter(None, (each.get("sizes") for each in report["clusters"])), {}))[1:]


def _amount(value: float) -> str:
    return f"{value:,}" if isinstance(value, int) else f"{value:,.8g}"


def _result(report: Report) -> Lines:
    sizes = [cluster["size"] for cluster in report["clusters"]]
    unit = f"sums of {report['size_column']}" if report["size_column"] else "sizes"
    spread = f"{unit} {_amount(min(sizes))} to {_amount(max(sizes))}"
    if report["tolerance"] is not None:
        mean, share = sum(sizes) / len(sizes), report["tolerance"]
        # Bounds are rounded outward, and a row that is larger than its share gets its own.
        within = max(abs(size - mean) for size in sizes) <= share * mean * (1 + 1e-12)
        aim = f"{share * 100:g}% of equal"
        spread += f", within {aim}" if within else f"; the aim was {aim}" * (not report["group_by"])
    yield "Clusters", f"{report['k']:,} of {report['n']:,} points, {spread}"
    if report["group_by"]:
        count = len({cluster["group"] for cluster in report["clusters"]})
        yield "Groups", f"{count:,} by {listing(report['group_columns'])}"
    if report["unassigned_rows"]:
        yield "Left out", f"{report['unassigned_rows']:,} of the points"
    if report["objective"] == "anticluster":
        yield "Cost", f"{report['cost']:.8g} (anticluster: the scatter between the clusters' means)"
        return
    cost = f"{report['cost']:.8g} (k-{report['objective']}, {report['metric']})"
    yield "Cost", f"{cost}; nearest centers without bounds: {report['nearest_center_cost']:.8g}"


def _rules(report: Report) -> Lines:
    spreads = {}
    for name in _other_sums(report):
        sums = [cluster["sizes"][name] for cluster in report["clusters"] if cluster["sizes"]]
        spreads[f"the bounds on {name}"] = f" (sums {_amount(min(sums))} to {_amount(max(sums))})"
    for each in report["rules"]:
        verdict = "kept" if each["kept"] else f"broken, by about {each['violations']:,} of the rows"
        yield "Rule", f"{each['rule']}: {verdict}{spreads.get(each['rule'], '')}"
    if report["moved_rows"] is not None:
        yield "Moved", f"{report['moved_rows']:,} of the rows left their earlier cluster"


def _proofs(report: Report) -> Lines:
    cost, gap = report["cost"], report["assignment_gap"]
    if (best := report.get("best_cost")) is not None:
        change = f"would save {report['saving']:.6g} ({report['saving'] / (cost or 1):.2%})"
        if report["saving"] < -ROUNDING_GAP * cost:
            change = "would cost more, as it keeps the bounds"
        title = "Exact" if report["best_gap"] < ROUNDING_GAP else "Another"
        yield title, f"assignment to the same centers costs {best:.8g}, and {change}"
    elif gap is not None:
        quality = (
            "optimal" if gap < ROUNDING_GAP else f"within {rounded_up(100 * gap, 3):g}% of the best"
        )
        yield "Labels", f"{quality if gap < 1 else 'not proven to be good'} for these centers"
    if (fewest := report["k_lower_bound"]) is not None:
        yield "Fewest", f"no clustering within these limits has fewer than {fewest:,} clusters"
    if verdict := _quality(report):
        yield "Quality", verdict
    if proven := report["guarantee"]:
        when = ", found after the run" * proven["after_run"]
        condition = "" if proven["condition"] == "none" else f", {proven['condition']}"
        factor = rounded_up(proven["factor"], 4)
        yield "Proven", f"within a factor {factor:g} of the best clustering{when}{condition}"


def _quality(report: Report) -> str | None:
    """What the lower bound means, if it means much."""
    if report["optimal"]:
        return "optimal: no clustering costs less"
    factor = report["cost"] / report["lower_bound"] if report["lower_bound"] else math.inf
    if factor < 2:
        return f"at most {rounded_up(100 * (factor - 1), 2):g}% above the best possible"
    return (
        f"at most {rounded_up(factor, 2):g} times the best possible" if factor <= TELLING else None
    )


def _tables(report: Report) -> Lines:
    """Which sheet and columns each table gave. The input's features have a line of their own."""
    for table in report["tables"]:
        is_input, sheet = table["role"] == "input", table["sheet"]
        parts = [f"sheet {sheet!r}"] * (sheet is not None) + [
            f"{role} {listing(names)}"
            for role, names in table["columns"].items()
            if not (is_input and role == "features")
        ]
        parts += [f"matched by {table['matched_by']}"] * bool(table["matched_by"])
        option = "" if is_input else f"--{table['role'].replace('_', '-')} "
        more = f" and {table['files'] - 1:,} more" * (table["files"] > 1)
        if parts:
            yield "Read", f"{option}{table['name']}{more}: {'; '.join(parts)}"


def _run(report: Report) -> Lines:
    if report["partition"] == "rings":
        yield "Regions", f"{report['regions']:,}"
    for key, title in COLUMN_TITLES.items():
        if report[key]:
            yield title, listing(report[key])
    passes = f"; {report['passes']} passes ({report['mode']})" if report["passes"] else ""
    yield "Time", f"{sum(report['seconds'].values()):.2f} s{passes}"


def _details(report: Report) -> Lines:
    phases = (f"{name} {seconds:.2f} s" for name, seconds in report["seconds"].items())
    yield "Phases", ", ".join(phases)
    yield "Route", ", ".join(report["route"])
    yield "Stopped", report["stop_reason"]
    beside = [{"name": table["name"], **table["detected"]} for table in report["tables"][1:]]
    for found in report["inputs"][:MOST_LISTED] + beside:
        detected = ", ".join(f"{key} {value}" for key, value in found.items() if key != "name")
        yield "Input", f"{found['name']}: {detected}"
