"""Sites, pairs, groups and graphs, from files to files."""

import csv

import pytest

SITES = "site_id,y,x,max_size\nfar,50,50,\nnorth,9,9,2\nsouth,0,0,4\nmiddle,7,7,4\n"
TRIPS = """home,school,minutes,pupils
a,east,5,2
a,west,9,2
b,east,4,3
c,east,1,1
c,west,2,1
d,west,3,2
d,hill,1,2
"""
DAYS = "id,day,x\n" + "".join(
    f"{day}{x},{day},{x}\n" for x in (0, 1, 10, 11) for day in ("tue", "mon")
)
# A path a-b-c-d-e-f that doubles back, so that a lies beside f.
PATH = "id,x,y\na,0,0\nb,5,0\nc,10,0\nd,10,1\ne,5,1\nf,0,1\n"
EDGES = "u,v\na,b\nb,c\nc,d\nd,e\ne,f\n"


def table(shell, name):
    return list(csv.DictReader((shell.folder / name).read_text().splitlines()))


def test_candidates_bring_their_bounds_and_identifiers(shell):
    shell.write("s.csv", SITES)
    ran = shell("fit p.csv -k 2 --candidates s.csv --centers-out c.csv --report r.json")
    assert ran.column("cluster") == list("000111")
    chosen = [(row["site_id"], row["center_row"], row["x"]) for row in table(shell, "c.csv")]
    assert chosen == [("south", "2", "0"), ("middle", "3", "7")]
    assert [cluster["max_size"] for cluster in shell.json("r.json")["clusters"]] == [4, 4]
    assert shell("assign p.csv --centers c.csv").out == ran.out


def test_fixed_centers_come_first_and_the_plot_shows_every_kind(shell):
    shell.write("s.csv", SITES)
    shell.write("f.csv", "x,y\n9,9\n")
    options = "--fixed-centers f.csv --allow-unassigned --max-radius 1.2 --report r.json"
    ran = shell(f"fit p.csv -k 2 --candidates s.csv {options} --plot p.svg")
    clusters, report = ran.column("cluster"), shell.json("r.json")
    assert clusters[:4] == ["1", "1", "", "0"] and sorted(clusters[4:]) == ["", "0"]
    assert [cluster["fixed"] for cluster in report["clusters"]] == [True, False]
    assert report["unassigned_rows"] == 2 and "2 of 6 rows" in ran.err
    picture = (shell.folder / "p.svg").read_text()
    assert all(kind in picture for kind in ("closed candidate", "fixed center", "left out"))


def test_pairs_give_a_row_for_each_point_and_their_report_opens(shell):
    shell.write("t.csv", TRIPS)
    common = "t.csv --size-column pupils --max-size 5"
    ran = shell(
        f"fit {common} --metric pairs --objective median -k 2 --report r.json --centers-out c.csv"
    )
    assert [list(row.values())[1:] for row in ran.rows] == [
        ["a", "0", "5"],
        ["b", "0", "4"],
        ["c", "1", "2"],
        ["d", "1", "3"],
    ]
    assert [row["center_id"] for row in table(shell, "c.csv")] == ["east", "west"]
    assert shell(f"assign {common} --centers r.json").out == ran.out


@pytest.mark.parametrize("marks", [",.", ";,"])
def test_a_matrix_of_points_by_sites_bars_infinite_pairs(shell, marks):
    text = "id,east,west,hill\na,1e9,inf,Inf\nb,1.5,2.5,3\nc,5,2,inf\nd,inf,1,0.5\n"
    shell.write("m.csv", text.translate(str.maketrans(",.", marks)))
    ran = shell("fit m.csv --metric precomputed -k 2 --report r.json")
    assert ran.column("cluster") == list("0011")
    assert [cluster["center"] for cluster in shell.json("r.json")["clusters"]] == ["east", "west"]


def test_groups_run_on_and_assign_follows_them(shell):
    shell.write("d.csv", DAYS + "lost,,3\n")
    shell.write("e.csv", "id,day,x\np,mon,12\nq,tue,2\nr,mon,3\ns,tue,9\n")
    options = "--max-size 2 --missing drop --report r.json --centers-out c.csv"
    ran = shell(f"fit d.csv --group-by day {options}")
    assert ran.column("cluster") == [*"20203131", ""]
    assert [row["group"] for row in table(shell, "c.csv")] == ["mon", "mon", "tue", "tue"]
    for centers in ("r.json", "c.csv --group-by day"):
        assert shell(f"assign e.csv --centers {centers}").column("cluster") == list("1203")


def test_a_group_may_have_fixed_centers_and_no_candidates(shell):
    shell.write("d.csv", DAYS)
    shell.write("s.csv", "day,x\nmon,4\nmon,40\n")
    shell.write("f.csv", "day,x\ntue,7\n")
    ran = shell("fit d.csv -k 1 --group-by day --candidates s.csv --fixed-centers f.csv")
    assert ran.column("distance") == list("74633647")


def test_adjacency_connects_and_score_counts_pieces(shell):
    shell.write("l.csv", PATH)
    shell.write("e.csv", EDGES)
    clusters = shell("fit l.csv -k 3 --adjacency e.csv --effort fast").column("cluster")
    assert clusters[::2] == clusters[1::2] and len(set(clusters)) == 3
    assert shell("fit l.csv -k 3 -o free.csv").code == 0
    ran = shell("score l.csv --labels free.csv --adjacency e.csv --report -")
    assert ran.code == 3 and "not connected" in ran.err
    assert [cluster["pieces"] for cluster in ran.report["clusters"]] == [2, 2, 1]


@pytest.mark.parametrize(
    ("line", "text", "code", "words"),
    [
        ("p.csv -k 5 --candidates t.csv", SITES, 3, ["only 4 sites"]),
        ("t.csv -k 2 --metric pairs", TRIPS + "b,east,7,3\n", 1, ["'b'", "'east'", "twice"]),
        ("t.csv -k 2 --metric pairs", TRIPS + "b,west,-7,3\n", 1, ["Row 7", "negative"]),
        (
            "t.csv -k 2 --metric pairs --size-column pupils",
            TRIPS + "b,west,7,4\n",
            1,
            ["'b'", "two values of 'pupils'"],
        ),
        ("t.csv -k 1 --metric pairs", TRIPS, 3, ["1 of 4 rows", "--allow-unassigned"]),
        ("p.csv -k 2 --max-size 2", "", 3, ["2 of 6 rows", "--allow-unassigned"]),
        ("t.csv -k 2 --group-by day", DAYS + "lost,,3\n", 1, ["'day'", "--missing drop"]),
        ("t.csv -k 2 --group-by day", DAYS + "one,wed,3\n", 3, ["Group 'wed'"]),
        ("p.csv -k 2 --adjacency t.csv", "u,v\n001,002\n002,007\n", 1, ["'007'"]),
        ("p.csv -k 2 --adjacency t.csv", "u,v\n001,002\n002,003\n004,005\n", 3, ["island", "006"]),
        ("p.csv -k 2 --candidates t.csv --memory-limit 1G", SITES, 2, ["--candidates"]),
    ],
)
def test_bad_tables_and_impossible_jobs_are_explained(shell, line, text, code, words):
    shell.write("t.csv", text)
    assert shell(f"fit {line}").refused(code, *words)
