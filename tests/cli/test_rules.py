"""Rules on the command line: their columns and tables, their names, and beyond memory."""

import numpy as np
import pytest

STAFF = """id,x,kg,role,car,team,old
a,0,5,nurse,,,1
b,1,1,nurse,7,,1
c,2,1,cook,,1,1
d,10,1,cook,7,,0
e,11,5,cook,,,0
f,12,1,cook,,0,
"""
FIT = "fit s.csv -k 2 --columns x "


@pytest.fixture(autouse=True)
def staff(shell):
    shell.write("s.csv", STAFF)


def clusters(ran):
    return "".join(ran.column("cluster"))


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("--min-size role:nurse=1", "010011"),
        ("--stratify ROLE", "010011"),
        ("--pin team", "111000"),
        ("--previous old", "111000"),
        ("--together car --pin team", "101001"),
        ("--size-column kg --max-size 11 --max-size rows=3", "000111"),
    ],
)
def test_a_rule_from_a_column(shell, options, expected):
    labels = np.array(list(clusters(shell(FIT + options))))
    best = np.array(list(expected))
    x = np.array([0, 1, 2, 10, 11, 12])
    cost, least = (
        sum(x[each == j].var() * (each == j).sum() for j in "01") for each in (labels, best)
    )
    assert cost <= least + 1e-9
    assert labels[0] != labels[1] if "role" in options.lower() else True
    assert labels[2] + labels[5] == "10" if "team" in options or "old" in options else True
    assert labels[1] == labels[3] if "car" in options else True


def test_the_report_and_the_summary_show_each_rule(shell):
    line = "fit s.csv -k 2 --size-column kg --tolerance 50% --max-size role:cook=2 --stratify role"
    ran = shell(f"{line} --apart car --previous old --max-moves 60% --pin team --report r.json")
    report, labels = shell.json("r.json"), np.array(ran.column("cluster"), int)
    assert (
        report["columns"] == ["x"] and report["moved_rows"] == (labels[:5] != [1, 1, 1, 0, 0]).sum()
    )
    names = "the bounds on role:cook", "--stratify role", "--apart car", "--pin", "--max-moves"
    assert report["rules"] == [{"rule": name, "kept": True, "violations": 0} for name in names]
    assert all(f"{name}: kept" in ran.err for name in names) and "Moved" in ran.err
    first = report["clusters"][0]
    assert first["sizes"] == {"kg": first["size"], "role:cook": 2}
    assert first["bounds"]["role:cook"] == [0, 2] and first["strata"] == {
        "role": {"cook": 2, "nurse": 1}
    }
    assert "--stratify role" in shell("assign s.csv --centers r.json").err


def test_score_names_what_is_broken(shell):
    shell.write("l.txt", "0\n0\n0\n1\n1\n1\n")
    ran = shell("score s.csv --columns x --labels l.txt --together car")
    assert ran.code == 3 and "break --together car: row 1 ('b'), 3 ('d')" in ran.err


@pytest.mark.parametrize(
    "links",
    [
        "a,f,together\nb,c,apart\n",
        "one,two,link\na,f,ML\nb,c,CL\n",
        "type;from;to\nMust;a;f\ncannot;b;c\n",
    ],
)
def test_links(shell, links):
    shell.write("l.csv", links)
    labels = clusters(shell(FIT + "--links l.csv"))
    assert labels[0] == labels[5] and labels[1] != labels[2]


def test_an_earlier_output_is_matched_by_identifier(shell):
    shell.write(
        "old.csv", "row,id,cluster,distance\n0,gone,0,1\n1,f,1,1\n2,e,0,1\n3,a,1,1\n4,b,,\n"
    )
    ran = shell("fit s.csv --columns x --previous old.csv --max-moves 0")
    assert [clusters(ran)[at] for at in (0, 4, 5)] == ["1", "0", "1"] and "matched by id" in ran.err


def test_an_earlier_output_without_the_id_column_is_not_matched_by_place(shell):
    shell.write("d.csv", "order,x\nb,9\na,0\n")
    shell.write("old.csv", "row,cluster,distance\n0,0,0\n1,1,0\n")
    assert shell("fit d.csv --previous old.csv --id-column order").refused(1, "no column 'order'")


def test_sites_have_identifiers_and_bounds_on_each_sum(shell):
    shell.write("t.csv", "id,x,kg,litres,depot\na,0,1,4,far\nb,1,1,4,\nc,2,1,4,\nd,3,1,1,\n")
    shell.write(
        "d.csv", "depot_id,x,max_size_kg,max_size_litres\nnear,0,4,5\nfar,9,4,9\nnone,5,4,1\n"
    )
    rules = "--size-column kg,litres --pin depot"
    assert clusters(shell(f"assign t.csv --centers d.csv {rules}")) == "1012"
    shell(f"fit t.csv -k 2 --candidates d.csv {rules} --centers-out c.csv")
    assert "0,9,1,far\n1,0,0,near" in (shell.folder / "c.csv").read_text()


@pytest.mark.parametrize(
    ("options", "code", "words"),
    [
        ("--max-size kg=9", 2, "'kg', which is neither"),
        ("--min-size role:Nurse=1", 1, "letter case"),
        ("--max-moves 1", 2, "--previous"),
        ("--previous old --max-moves 0.5", 2, "5%"),
        ("--pin role", 1, "--together"),
        ("--stratify role --min-size role=1", 2, "role:VALUE"),
        ("--size-column kg --max-size kg=9 --tolerance 5%", 2, "rows="),
        ("--stratify role --algorithm approx", 2, "paper"),
        ("--apart car --memory-limit 1G", 2, "--apart"),
        ("--objective anticluster --medoids", 2, "means"),
        ("--together car --apart car", 3, "row 1 ('b'), 3 ('d')"),
    ],
)
def test_refusals(shell, options, code, words):
    assert shell.in_process((FIT + options).split()).refused(code, words)


@pytest.mark.parametrize("place", ["--memory-limit 100M", "--memory-limit 100M --scheduler local"])
def test_rules_beyond_memory(shell, place):
    rng, n = np.random.default_rng(0), 50_000
    x, y = rng.normal(size=(2, n))
    old, kind = np.digitize(x, [-0.6, 0, 0.6]), 1 * (y + x > rng.normal(size=n))
    pin, y[7] = np.where(np.arange(n) % 1000 == 0, 3, -1), np.nan
    shell.write("big.parquet", {"x": x, "y": y, "old": old, "kind": kind, "pin": pin})
    rules = "--previous old --max-moves 25% --pin pin --stratify kind --missing drop"
    ran = shell(f"fit big.parquet -k 4 {rules} {place} --effort fast --report r.json")
    labels = np.array([int(label or -1) for label in ran.column("cluster")])
    kept = labels >= 0
    table = np.bincount(2 * labels[kept] + kind[kept]).reshape(4, 2)
    assert (labels[pin >= 0] == 3).all() and np.ptp(table.sum(axis=1)) == 1 and labels[7] == -1
    assert np.abs(table[:, 1] - table.sum(axis=1) * kind[kept].mean()).max() < 1
    assert shell.json("r.json")["moved_rows"] == (labels != old)[kept].sum() < n / 4


def by_shop(shops):
    return "id,x,shop\n" + "".join(f"{s}{i},{i * i},{s}\n" for s in shops for i in range(6))


@pytest.mark.parametrize(("shops", "k", "moved"), [("abc", 2, 0), ("bc", 3, 4)])
def test_a_group_keeps_its_numbers_when_another_comes_or_grows(shell, shops, k, moved):
    shell.write("old.csv", by_shop("bc"))
    shell.write("new.csv", by_shop(shops))
    shell("fit old.csv -k 2 --group-by shop -o was.csv")
    rules = "--group-by shop --previous was.csv --max-moves"
    ran = shell(f"fit new.csv -k {k} {rules} least --report r.json")
    labels = np.array(ran.column("cluster"), int)
    assert sorted(set(labels)) == list(range(6))
    assert (labels[-12:] != np.arange(12) // 3).sum() == moved == shell.json("r.json")["moved_rows"]
    shell.write("l.txt", "".join(f"{label}\n" for label in (labels + 1) % 6))
    shell(f"score new.csv --labels l.txt {rules} 12 --report r.json")
    assert (
        shell.json("r.json")["moved_rows"] == ((labels[-12:] + 1) % 6 != np.arange(12) // 3).sum()
    )


@pytest.mark.parametrize("command", ["assign d.csv --centers", "fit d.csv -k 2 --fixed-centers"])
def test_earlier_labels_may_name_the_centers(shell, command):
    shell.write("d.csv", "x,depot\n0,west\n1,west\n9,east\n2,east\n")
    shell.write("c.csv", "name,x\nwest,0\neast,10\n")
    ran = shell(f"{command} c.csv --previous depot --max-moves 0 --min-size 1")
    assert clusters(ran) == "0011"


def test_a_label_that_names_no_center_has_moved(shell):
    shell.write("d.csv", "x,depot\n0,west\n1,west\n9,shut\n8,shut\n")
    shell.write("c.csv", "name,x\nwest,0\neast,10\n")
    shell("assign d.csv --centers c.csv --previous depot --report r.json")
    assert shell.json("r.json")["moved_rows"] == 2


def test_two_spellings_of_a_name_both_count(shell):
    fit = f"{FIT} --size-column kg --report r.json"
    shell(f"{fit} --max-size KG=9 --min-size kg=6")
    assert {(c["min_size"], c["max_size"]) for c in shell.json("r.json")["clusters"]} <= {
        (6, 9),
        (6, 8),
    }
    assert shell(f"{fit} --max-size KG=9 --max-size kg=8").refused(2, "twice")
    assert shell(f"{FIT} --max-size Rows=5").out == shell(f"{FIT} --max-size 5").out


@pytest.mark.parametrize(("other", "expected"), [("7", "0011"), ("EU", "0110")])
def test_na_is_an_empty_cell_only_among_numbers(shell, other, expected):
    shell.write("d.csv", f"x,car\n0,NA\n8,{other}\n9,\n10,NA\n")
    assert clusters(shell("fit d.csv -k 2 --columns x --together car")) == expected


@pytest.mark.parametrize(
    ("options", "warning"),
    [
        ("--previous one", "earlier cluster 2 is now 0"),
        ("--previous none", "no label for any row"),
        ("--size-column kg,beds", "equal sums of beds"),
        ("--together one --group-by side", "only within each group"),
    ],
)
def test_what_a_rule_cannot_do_as_given_is_said(shell, options, warning):
    rows = ["0,1,,1,30,a", "1,2,,1,30,a", "8,1,,1,30,b", "9,2,,1,10,b"]
    shell.write("d.csv", "\n".join(["x,one,none,kg,beds,side", *rows]))
    ran = shell(f"fit d.csv -k 2 --columns x {options}")
    assert ran.code == 0 and warning in " ".join(ran.err.split())


@pytest.mark.parametrize("option", ["--pin", "--previous"])
def test_a_second_column_is_not_passed_over(shell, option):
    assert shell(f"{FIT} {option} team,old").refused(2, "takes one column")


@pytest.mark.parametrize("text", ["", "from,to,kind\n", "a,b,link\n", "u;v;type\n"])
def test_a_table_without_rows_has_no_links(shell, text):
    shell.write("l.csv", text)
    ran = shell(FIT + "--links l.csv")
    assert clusters(ran) == "000111" and "no links" in ran.err


def test_an_earlier_output_without_rows_makes_all_rows_new(shell):
    shell.write("o.csv", "row,id,cluster,distance\n")
    ran = shell(FIT + "--previous o.csv --max-moves 0")
    assert clusters(ran) in ("000111", "111000") and "all rows are new" in ran.err


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("y,z,together\n", "names 'y'"),
        ("b,c,apart\nb,,apart\n", "Link 1 of l.csv (from 0) lacks"),
        ("c,c,apart\n", "keeps row 2 apart from itself"),
    ],
)
def test_bad_links(shell, text, words):
    shell.write("d.csv", "id,x\na,\nb,1\nc,2\n")
    shell.write("l.csv", text)
    assert shell("fit d.csv -k 2 --links l.csv --missing drop").refused(1, words)


def test_earlier_labels_that_fit_two_identifiers_are_asked_about(shell):
    shell.write("d.csv", "index,shop_id,x\n0,7,0\n1,8,1\n2,5,8\n3,6,9\n")
    shell.write("o.csv", "index,shop_id,cluster\n0,5,1\n1,7,0\n2,6,1\n3,8,0\n")
    line = "fit d.csv --previous o.csv --max-moves 0"
    assert shell(line).refused(2, "--id-column shop_id")
    assert clusters(shell(f"{line} --id-column shop_id")) == "0011"


def test_an_identifier_that_repeats_confirms_the_earlier_order(shell):
    shell.write("d.csv", "home_id,x\n7,0\n7,1\n5,8\n6,9\n")
    shell.write("o.csv", "row,home_id,cluster\n0,7,1\n1,7,1\n2,5,0\n")
    assert clusters(shell("fit d.csv --previous o.csv --max-moves 0")) == "1100"
    shell.write("o.csv", "row,home_id,cluster\n0,5,0\n1,7,1\n2,7,1\n")
    assert shell("fit d.csv --previous o.csv").refused(1, "another order")
    shell.write("o.csv", "home_id,cluster\n7,0\n7,1\n")
    assert shell("fit d.csv --previous o.csv").refused(1, "'7' is the 'home_id' of a row twice")


def test_earlier_labels_without_an_identifier(shell):
    def ran(header, names):
        lines = map(",".join, zip(names, "010101", strict=True))
        shell.write("o.csv", "\n".join([f"{header},cluster", *lines]))
        return shell(FIT + "--previous o.csv --max-moves 0")

    assert clusters(ran("row", "123456")) == "010101"
    assert clusters(ran("row", "415263")) == clusters(ran("row", "304152")) == "111000"
    assert ran("row", "012012").refused(1, "same number twice")
    assert "taken in order" in ran("key", "fedcbz").err


def test_a_center_may_be_called_na(shell):
    shell.write("d.csv", "x,to\n0,NA\n1,\n8,\n9,EU\n")
    shell.write("c.csv", "name,x\nEU,0\nNA,9\n")
    assert clusters(shell("assign d.csv --centers c.csv --pin to")) == "1010"
    assert clusters(shell("assign d.csv --centers c.csv --previous to --max-moves 0")) == "1010"
    shell.write("c.csv", "name,x\nEU,0\nUS,9\n")
    assert "read as an empty cell" in shell("assign d.csv --centers c.csv --pin to").err


def test_null_among_numbers_ties_no_rows(shell):
    shell.write("d.csv", "x,car\n0,NULL\n1,4\n8,5\n9,NULL\n")
    assert clusters(shell("fit d.csv -k 2 --together car")) == "0011"


def test_the_pin_that_names_no_center_is_the_one_blamed(shell):
    shell.write("d.csv", "x,to\n0,east\n9,wset\n")
    shell.write("c.csv", "name,x\nwest,0\neast,9\n")
    assert shell("assign d.csv --centers c.csv --pin to").refused(1, "'wset'")


def test_numbers_that_may_be_identifiers_are_warned_of(shell):
    shell.write("d.csv", "x,was\n0,1\n9,2\n")
    shell.write("c.csv", "id,x\n1,0\n2,9\n3,50\n")
    assert "same values" in shell("assign d.csv --centers c.csv --previous was --min-size 0").err
    shell.write("d.csv", "point,site,cost,to\np,1,1,1\np,2,5,1\nq,1,9,\nq,2,1,\n")
    assert "not sites" in shell("fit d.csv --metric pairs -k 2 --pin to").err
    shell.write("d.csv", "id,1,2,3,to\np,1,5,9,1\nq,9,1,9,\n")
    assert "not sites" in shell("fit d.csv --metric precomputed -k 2 --pin to").err


def test_the_centers_bounds_on_a_sum_count_in_any_spelling(shell):
    shell.write("d.csv", "x,kg\n0,1\n1,1\n8,1\n9,1\n")
    shell.write("c.csv", "x,min_size_KG,max_size_kg,max_size_unit\n0,3,4,t\n9,0,4,t\n")
    ran = shell("assign d.csv --centers c.csv --size-column kg")
    assert clusters(ran) == "0001" and "'max_size_unit' of c.csv is not used" in ran.err
    shell.write("c.csv", "x,max_size_role:cook\n0,4\n12,0\n")
    ran = shell("assign s.csv --centers c.csv --columns x --min-size ROLE:nurse=0 --min-size 1")
    assert clusters(ran)[2:] == "0000"


def test_sums_that_are_repeated_get_no_warning(shell):
    shell.write("d.csv", "x,kg,beds\n0,1,1\n9,1,1\n")
    shell("fit d.csv -k 2 --size-column kg,beds --report r.json")
    assert shell("assign d.csv --centers r.json --size-column kg,beds -q").err == ""


@pytest.mark.parametrize("groups", ["shop", "shop,day"])
def test_a_pinned_candidate_opens_only_in_the_group_of_its_row(shell, groups):
    shell.write("d.csv", "x,shop,day,to\n0,u,mon,far\n9,u,mon,\n0,v,mon,\n9,v,mon,\n")
    shell.write("c.csv", "id,x\nwest,0\nfar,50\neast,9\n")
    ran = shell(f"fit d.csv -k 2 --group-by {groups} --pin to --candidates c.csv")
    assert ran.column("distance") == ["50", "0", "0", "0"]


def test_rows_that_are_new_only_by_their_spelling_are_warned_of(shell):
    shell.write("d.csv", "id,x\n001,0\n002,1\n003,8\n104,9\n")
    shell.write("o.csv", "id,cluster\n1,0\n2,0\n77,1\n104,1\n")
    err = shell("fit d.csv --previous o.csv").err
    assert "2 of the rows count as new" in err and "leading zeros" in err


def test_an_id_column_is_found_under_its_name_in_the_output(shell):
    shell.write("d.csv", "row,x\n7,0\n3,1\n5,8\n6,9\n")
    shell.write("o.csv", "row,row_input,cluster\n0,5,0\n1,7,1\n2,3,1\n")
    assert clusters(shell("fit d.csv --id-column row --previous o.csv --max-moves 0")) == "1100"
