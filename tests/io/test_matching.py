"""Labels, centers and rows that come from different files meet the right partner."""

import pytest

POINTS = "id,x,depot\na,1,west\nb,2,west\nc,9,east\nd,8,east\n"


def cost(shell, options):
    ran = shell(f"score t.csv {options} --report -")
    assert ran.code == 0, ran.err
    return ran.report["cost"]


@pytest.mark.parametrize("column", ["cluster", "depot_id", "name"])
def test_labels_name_their_centers(shell, column):
    shell.write("t.csv", POINTS)
    shell.write("c.csv", f"{column},x,max_size\nwest,1.5,2\nnorth,50,0\neast,8.5,2\n")
    assert cost(shell, "--labels depot --centers c.csv") == 1


def test_labels_that_name_no_center_are_refused(shell):
    shell.write("t.csv", POINTS)
    shell.write("c.csv", "x\n1.5\n8.5\n")
    assert shell("score t.csv --labels depot --centers c.csv").refused(1, "names each center")


def test_the_numbers_of_assign_are_not_taken_for_the_centers_own(shell):
    shell.write("t.csv", POINTS)
    shell.write("c.csv", "depot_id,x\n1,1.5\n0,8.5\n")
    shell("assign t.csv --centers c.csv -o plan.csv")
    assert cost(shell, "--labels plan.csv --centers c.csv") == 1


@pytest.mark.parametrize(
    "labels", ["id,cluster\na,0\nc,1\nb,0\nd,1\n", "row,id,cluster\n0,d,1\n1,a,0\n2,c,1\n3,b,0\n"]
)
def test_labels_are_joined_on_an_identifier(shell, labels):
    shell.write("t.csv", POINTS)
    shell.write("l.csv", labels)
    assert cost(shell, "--labels l.csv") == 1


@pytest.mark.parametrize(
    ("labels", "words"),
    [
        ("id,cluster\na,0\nb,0\nc,1\nz,1\n", "'id' is 'd'"),
        ("row,cluster\n0,0\n0,0\n7,1\n9,1\n", "same number twice"),
    ],
)
def test_labels_for_other_rows_are_refused(shell, labels, words):
    shell.write("t.csv", POINTS)
    shell.write("l.csv", labels)
    assert shell("score t.csv --labels l.csv").refused(1, words)


def test_a_folder_of_labels_is_scored(shell):
    shell.write("t.csv", POINTS)
    shell("fit t.csv -k 2 -o labels/")
    assert cost(shell, "--labels labels") == 1


def test_labels_that_are_equal_only_as_numbers_stay_apart(shell):
    shell.write("t.csv", "x,team\n0,1.1\n5,1.10\n7,01\n9,1\n")
    assert cost(shell, "--labels team") == 0


def test_a_feature_named_like_an_identifier_is_not_lost_in_silence(shell):
    shell.write("t.csv", "row,col\n0,0\n0,1\n9,0\n9,1\n")
    shell("fit t.csv -k 2 --columns row,col --centers-out c.csv")
    assert shell("assign t.csv --centers c.csv --columns row,col").column("cluster") == list("0011")
    assert "'row' of c.csv is named like an identifier" in shell("assign t.csv --centers c.csv").err


def test_a_report_says_which_columns_it_does_not_bring(shell):
    shell("fit p.csv -k 2 --columns x --weight-column y --report r.json -o /dev/null")
    assert "--weight-column 'y'" in shell("assign p.csv --centers r.json -q").err
    assert not shell("assign p.csv --centers r.json -q --weight-column y").err


def test_a_center_without_a_bound_is_not_called_a_row_to_drop(shell):
    shell.write("c.csv", "x,y,max_size\n0,0,3\n9,9,\n")
    assert shell("assign p.csv --centers c.csv").refused(1, "line 3", "Every center needs one")


def test_an_unreachable_row_has_its_number_in_the_input(shell):
    shell.write("t.csv", "x,y\n0,\n0,\n0,0\n1,0\n50,0\n")
    shell.write("c.csv", "x,y\n0,0\n")
    assert shell("assign t.csv --centers c.csv --missing drop --max-radius 5").refused(3, "row 4.")


def test_a_graphs_named_ends_leave_the_other_column_for_the_weight(shell):
    shell.write("g.csv", "km,from,to\n5,1,2\n7,2,3\n")
    ran = shell("fit g.csv -k 1 --metric graph")
    assert (ran.column("id"), ran.column("distance")) == (list("123"), list("507"))
