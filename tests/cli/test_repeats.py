"""Options that are given several values, and groups of several columns."""

import pytest

ROWS = [(r, d, x) for r in ("N", "S") for d in (10, 9) for x in (0, 1, 8, 9)]
CLUSTERS = list("2233001166774455")


@pytest.fixture
def days(shell):
    shell.write("t.csv", "region,day,x\n" + "".join("{},{},{}\n".format(*row) for row in ROWS))
    return shell


@pytest.mark.parametrize("groups", ["region,day", "region --group-by Day", "region,day,region"])
def test_each_combination_is_a_group(days, groups):
    ran = days(f"fit t.csv -k 2 --group-by {groups} --report r.json")
    report = days.json("r.json")
    assert ran.column("cluster") == CLUSTERS and "4 by region, day" in ran.err
    assert (report["group_by"], report["group_columns"]) == ("region,day", ["region", "day"])
    assert [report["clusters"][2][key] for key in ("group", "group_values")] == [
        "N/10",
        ["N", "10"],
    ]


@pytest.mark.parametrize(
    "centers",
    [
        "r.json",
        "r.json --group-by day,region",
        "c.csv --group-by region,day",
        "c.csv --group-by day,region",
    ],
)
def test_combinations_round_trip(days, centers):
    days("fit t.csv -k 2 --group-by region,day --report r.json --centers-out c.csv -o a.csv")
    ran = days(f"assign t.csv --centers {centers} -q")
    assert (ran.column("cluster"), ran.err) == (CLUSTERS, "")
    assert days(f"score t.csv --centers {centers} --labels a.csv --report -").report["cost"] == 4


def test_sites_serve_combinations(days):
    sites = "".join(f"{r},{d}.0,{x}\n" for r, d, x in ROWS if x in (0, 9))
    days.write("s.csv", "region,day,x\n" + sites)
    line = "fit t.csv -k 2 --group-by day,region --candidates s.csv"
    assert days(line).column("distance") == list("0110") * 4
    days.write("s.csv", "region,x\nN,0\nS,9\n")
    assert days(line).refused(1, "has column 'region', but not 'day'")


def test_a_report_with_other_groups_is_refused(days):
    days("fit t.csv -k 2 --group-by region --report r.json")
    assert days("assign t.csv --centers r.json --group-by region,day").refused(2, "by region,")


def test_combinations_that_would_join_alike_stay_apart(shell):
    shell.write("t.csv", 'a,b,x\np/q,r,0\np,q/r,5\n"p""",r,9\n')
    fitted = shell("fit t.csv -k 1 --group-by a,b --report r.json")
    values = [cluster["group_values"] for cluster in shell.json("r.json")["clusters"]]
    assert values == [["p", "q/r"], ['p"', "r"], ["p/q", "r"]]
    assert shell("assign t.csv --centers r.json").out == fitted.out


def test_one_group_column_keeps_its_keys_even_with_a_comma_in_its_name(shell):
    shell.write("t.csv", '"a,b",x\np/q,0\nr,5\n')
    report = shell("fit t.csv -k 1 --group-by a,b -o a.csv --report -").report
    assert (report["group_by"], report["clusters"][0]["group"]) == ("a,b", "p/q")


def test_groups_that_nearly_match_are_warned_of(shell):
    shell.write("t.csv", "area,x\nNorth,0\nNorth,1\nSouth,9\n")
    shell.write("s.csv", "area,x\nNorth,5\nnorth,0\n,1\nSouth,9\n")
    err = shell("fit t.csv -k 1 --group-by area --candidates s.csv").err
    assert "have no group" in err and "'north', which the input lacks" in err and "'North'" in err
    shell.write("s.csv", "area,x\nnorth,0\nSouth,9\n")
    assert shell("assign t.csv --group-by area --centers s.csv").refused(3, "letter case")
    shell.write("t.csv", "area,x\nNorth,0\nnorth,1\n")
    assert "count as two groups" in shell("fit t.csv -k 1 --group-by area").err


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("-k 3 --clusters 2", "-k takes one value, and was given '3' and '2'"),
        ("-k 2 --seed 1 --seed=2", "--seed takes one value"),
        ("-k 2 --no-header --header", "given --no-header and --header"),
        ("-k 2 -o lost.csv -o -", "'lost.csv' and '-'"),
        ("-k 2 -k 2 -q --keep x --keep y", None),
    ],
)
def test_the_last_value_counts_and_that_is_said(shell, options, words):
    ran = shell(f"fit p.csv -q {options}")
    assert ran.column("cluster") == list("000111")
    assert words in ran.err if words else not ran.err


def test_the_only_numeric_column_may_be_taken(shell):
    shell.write("t.csv", "name,rating\na,1\nb,1\n")
    line = "fit t.csv -k 2 --size-column rating"
    assert shell(line).refused(1, "'rating' is taken by --size-column", "add --columns rating")
    assert shell(f"{line} --columns rating").code == 0


def test_a_replaced_url_shows_no_password(shell):
    ran = shell(f"fit p.csv -k 2 -q -o x://user:{'secret' * 30}@host/a.csv -o -")
    assert "Only the last counts" in ran.err and "secret" not in ran.err
