"""All that a release has offered to programs. Add to these lists, and never take from them."""

import dataclasses
import inspect
from importlib import import_module

import pytest

import balclust
from balclust.cli.commands import balclust as program

NAMES = {
    "balclust": "fit assign score Result BalclustError DataError UsageError InfeasibleError "
    "__version__",
    "balclust.api": "fit assign score Result",
    "balclust.errors": "BalclustError DataError UsageError InfeasibleError",
    "balclust.result": "Result Cluster Guarantee",
    "balclust.cli": "main",
    "balclust.sklearn": "BalancedKMeans",
}
COMMON_FLAGS = """-k --clusters --objective --min-size --max-size --tolerance --metric --medoids
    --size-column --weight-column --max-radius --columns --exclude --keep --scale --missing
    --delimiter --decimal --encoding --header --no-header --skip-rows --seed --threads -o --output
    --report --centers-out --split-dir --plot --sheet --escape-formulas
    --allow-unassigned --group-by --adjacency --connected --help-all --id-column
    --stratify --together --apart --links --pin --previous --max-moves --outlines
    -q --quiet -v --verbose """
SOLVING_FLAGS = COMMON_FLAGS + "--partition --epsilon --time-limit --memory-limit --scheduler "
FLAGS = {
    "fit": SOLVING_FLAGS + "--algorithm --budget --effort --candidates --fixed-centers",
    "assign": SOLVING_FLAGS + "--centers --unbounded",
    "score": COMMON_FLAGS + "--centers --labels --candidates",
}
CHOICES = {
    "objective": "means median center anticluster",
    "metric": "euclidean manhattan cosine haversine precomputed graph pairs",
    "scale": "none standard",
    "missing": "error drop",
    "algorithm": "auto approx ptas",
    "partition": "exact rings",
    "effort": "fast normal thorough",
}
COMMON_KEYWORDS = """objective metric medoids scale min_size max_size tolerance max_radius
    size_column weight_column threads allow_unassigned group_by adjacency connected
    stratify together apart links pin previous max_moves id_column """
SOLVING_KEYWORDS = COMMON_KEYWORDS + "partition epsilon time_limit seed "
SIGNATURES = {
    "fit": ("points k", SOLVING_KEYWORDS + "algorithm budget effort candidates fixed_centers"),
    "assign": ("points centers", SOLVING_KEYWORDS + "unbounded center_groups"),
    "score": ("points labels centers", COMMON_KEYWORDS + "candidates center_groups"),
}
SHARED_FIELDS = """objective metric algorithm seed n d k cost nearest_center_cost assignment_gap
    lower_bound guarantee stop_reason regions feasible warnings seconds clusters optimal
    k_lower_bound unassigned_rows rules moved_rows """
FIELDS = {
    "Result": SHARED_FIELDS + "labels distances centers center_rows best_cost best_gap tolerance",
    "Cluster": "size count min_size max_size cost radius price fixed group pieces sizes bounds "
    "strata",
    "Guarantee": "factor condition after_run",
}
REPORT_KEYS = f"""{SHARED_FIELDS} schema_version version command medoids partition epsilon effort
    rows dropped_rows columns column_lengths column_names_given copied_columns unused_columns
    size_column weight_column scale scaling tolerance max_radius inputs mode passes driver_bytes
    group_by connected group_columns id_column tables size_columns plane route"""


@pytest.mark.parametrize("module", NAMES)
def test_importable_names(module):
    assert not [name for name in NAMES[module].split() if not hasattr(import_module(module), name)]


@pytest.mark.parametrize("command", FLAGS)
def test_flags(command):
    shown = [flag for flag in program.commands[command].params if not getattr(flag, "hidden", 0)]
    spelled = {name for flag in shown for name in (*flag.opts, *flag.secondary_opts)}
    assert spelled >= set(FLAGS[command].split())
    for flag in shown:
        assert set(getattr(flag.type, "choices", ())) >= set(CHOICES.get(flag.name, "").split())


@pytest.mark.parametrize("function", SIGNATURES)
def test_keywords(function):
    positional, keywords = (names.split() for names in SIGNATURES[function])
    parameters = list(inspect.signature(getattr(balclust, function)).parameters)
    assert parameters[: len(positional)] == positional
    assert set(parameters) >= set(keywords)


@pytest.mark.parametrize("kind", FIELDS)
def test_fields(kind):
    fields = dataclasses.fields(getattr(import_module("balclust.result"), kind))
    assert {field.name for field in fields} >= set(FIELDS[kind].split())


def test_report_keys_and_output_columns(shell):
    ran = shell("score p.csv --labels customer_id --medoids -o - --report r.json --centers-out c")
    assert list(ran.rows[0]) == ["row", "customer_id", "cluster", "distance"]
    assert (shell.folder / "c").read_text().startswith("cluster,x,y,center_row\n")
    report = shell.json("r.json")
    assert report.keys() >= {*REPORT_KEYS.split(), "best_cost", "saving"}
    keys = "cluster size count min_size max_size cost radius price center center_row label"
    assert report["clusters"][0].keys() >= {*keys.split(), "within_bounds"}


@pytest.mark.parametrize(
    ("line", "code"),
    [("fit p.csv -k 2", 0), ("fit none.csv -k 2", 1), ("fit p.csv", 2), ("fit p.csv -k 7", 3)],
)
def test_exit_codes(shell, line, code):
    assert shell.in_subprocess(line).code == code


def test_errors_are_value_errors_that_know_their_exit_codes():
    kinds = balclust.DataError, balclust.UsageError, balclust.InfeasibleError
    assert [kind.exit_code for kind in kinds] == [1, 2, 3]
    assert all(issubclass(kind, balclust.BalclustError) for kind in kinds)
    assert issubclass(balclust.BalclustError, ValueError)
