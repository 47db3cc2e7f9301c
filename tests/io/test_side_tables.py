"""Every table is read as the input is, and its names are matched by one rule."""

import gzip

import pyarrow as pa
import pytest

from balclust.io.input.names import Names, canonical, canonical_name

# A path that doubles back, so that its ends lie side by side. Only its own pairs are connected.
PLACES = ["0,0", "5,0", "10,0", "10,1", "5,1", "0,1"]
PAIRED = list("001122")
TRIPS = "point,site,cost\np,A,1\np,B,5\np,C,9\nq,A,9\nq,B,1\nq,C,5\nr,A,5\nr,B,9\nr,C,1\n"


def write_path(shell, header, *columns):
    """The path's rows, after some columns that name them, and a label for each pair."""
    rows = [",".join(cells) for cells in zip(*columns, PLACES, PAIRED, strict=True)]
    shell.write("t.csv", "\n".join([f"{header},x,y,team", *rows]))


def score(shell, edges, options=""):
    shell.write("e.csv", edges)
    return shell(f"score t.csv --labels team --adjacency e.csv --report - {options}")


def whole(ran):
    assert ran.code == 0, ran.err
    return all(cluster["pieces"] == 1 for cluster in ran.report["clusters"])


@pytest.mark.parametrize(
    ("text", "name"),
    [
        (" a b\u00a0", "a b"),
        ("2.0", "2"),
        ("-2.00", "-2"),
        ("2.000000000", "2"),
        ("1e+05", "100000"),
        ("3.60610001e+10", "36061000100"),
        ("Zoe\u0308", "Zo\u00eb"),
        *((same, same) for same in ("007", "2.000", "2.10", "1e5", "1.25e+01", "North", "")),
    ],
)
def test_the_rule_for_names(text, name):
    assert canonical_name(text) == name
    assert canonical(pa.array(["x", text, None])).to_pylist() == ["x", name, ""]


@pytest.mark.parametrize(
    ("name", "difference"), [("north", "letter case"), ("7", "leading zeros"), ("a  b", "spaces")]
)
def test_a_near_miss_is_named_and_not_matched(name, difference):
    names = Names(["North", "007", "a b"])
    assert names.find(Names([name])) == -1 and difference in names.near_miss(name)


@pytest.mark.parametrize(
    "edges",
    [
        "a,b\nc,d\ne,f\n",
        "a b\nc d\ne f\n",
        "one two\na  b\nc\td\ne f\n",
        "Borders of 2020\n\nfrom to\na b\nc d\ne f\n",
        ",a1,a2\n0,a,b\n1,c,d\n2,e,f\n",
        "0,1\na,b\nc,d\ne,f\n",
        "Borders,\nleft one,other\na,b\nc,d\ne,f\n",
        "Borders,\n,\na,b\nc,d\ne,f\n",
        "Borders,,\nu,v,km\na,b,1\nc,d,2\ne,f,3\n",
        "# by hand\na;b\nc;d\n;\ne;f\n",
        "km|To|From\n1,5|a|b\n2|c|d\n3|e|f\n",
        "OBJECTID,src_NAME,src_id,nbr_NAME,nbr_id\n1,x,a,x,b\n2,x,c,x,d\n3,x,e,x,f\n",
        "kind,one,other\nroad,a,b\nroad,c,d\nrail,e,f\n",
        "a,b\nc,d\ne,f\n".encode("utf-16"),
        gzip.compress(b"a,b\nc,d\ne,f\n", mtime=0),
        '{"from": "a", "to": "b"}\n{"from": "c", "to": "d"}\n{"from": "e", "to": "f"}\n',
    ],
)
def test_edges_between_names(shell, edges):
    write_path(shell, "id", "abcdef")
    assert whole(score(shell, edges))


@pytest.mark.parametrize(
    "edges",
    [
        "OBJECTID,src_id,nbr_id\n1,1,2\n2,3,4\n3,5,6\n",
        "FID,one,other\n1,1,2\n2,3,4\n3,5,6\n",
        "id,zone_a,zone_b\n1,1,2\n2,3,4\n3,5,6\n",
        "id,neighbor,shared\n1,2,1\n2,1,1\n3,4,1\n4,3,1\n5,6,1\n",
        "a,b,left_lanes,right_lanes\n1,2,1,1\n3,4,1,2\n5,6,1,1\n",
        "one,other,start_day,end_day\n1,2,70,80\n3,4,70,80\n5,6,70,80\n",
        "row,col,data\n1,2,1\n3,4,1\n5,6,1\n",
        "index,index_right,zone\n1,2,1\n3,4,1\n5,6,2\n",
        "index,other,rank\n1,2,1\n1,2,2\n3,4,1\n5,6,1\n",
        "id,zone_a,zone_b\n6,1,2\n1,3,4\n3,5,6\n",
        "length,i,j\n1,1,2\n1,3,4\n1,5,6\n",
        "1,2,1\n3,4,1\n5,6,1\n",
        "1.0,2.0\n3.00,4\n 5 ,6e+00\n",
    ],
)
def test_edges_between_numbers(shell, edges):
    write_path(shell, "id", "123456")
    ran = score(shell, edges)
    assert whole(ran) and not ran.report["warnings"]


def test_a_first_column_that_may_number_the_edges(shell):
    write_path(shell, "id", "123456")
    assert score(shell, "id,one,other\n1,1,2\n2,3,4\n3,5,6\n").refused(1, "from and to")
    ran = score(shell, "1,2,1\n2,3,1\n3,4,1\n4,5,1\n5,6,1\n")
    assert whole(ran) and "only number the edges" in ran.err


@pytest.mark.parametrize("first", ["", "zone_id"])
def test_edges_match_id_before_other_identifiers(shell, first):
    write_path(shell, f"{first},id", "012345", "031425")
    ran = score(shell, "0,3\n1,4\n2,5\n")
    assert whole(ran) and "ends column1, column2; matched by id" in ran.err
    entry = ran.report["tables"][1]
    assert (entry["role"], entry["name"], entry["matched_by"]) == ("adjacency", "e.csv", "id")


def test_two_identifiers_that_fit_equally_are_asked_about(shell):
    write_path(shell, "zone_id,shop_id", "012345", "031425")
    edges = "0,3\n1,4\n2,5\n"
    assert score(shell, edges).refused(2, "'zone_id' and 'shop_id'", "--id-column shop_id")
    assert whole(score(shell, edges, "--id-column shop_id"))
    assert whole(score(shell, "from_shop_id,to_shop_id\n" + edges))
    write_path(shell, "zone_id,shop_id", "012345", "103254")
    assert whole(score(shell, "0,1\n2,3\n4,5\n"))


@pytest.mark.parametrize(
    ("column", "names"), [("GEOID", [f"0508502020{at}" for at in range(6)]), ("name", "abcdef")]
)
def test_an_input_with_another_key_is_told_the_option(shell, column, names):
    write_path(shell, column, names)
    edges = "one,other\n" + "".join(f"{names[at]},{names[at + 1]}\n" for at in (0, 2, 4))
    assert score(shell, edges).refused(1, f"add --id-column {column}")
    ran = score(shell, edges, f"--id-column {column}")
    assert whole(ran) and ran.report["id_column"] == column
    assert (ran.report["columns"], ran.report["copied_columns"]) == (["x", "y"], [column])


def test_row_numbers_that_may_be_another_column_are_warned_of(shell):
    write_path(shell, "node", "031425")
    assert "--id-column node" in score(shell, "0,1\n2,3\n4,5\n").report["warnings"][0]


def test_a_header_that_names_rows(shell):
    write_path(shell, "id", "ubcdev")
    ran = score(shell, "u,v\nu,b\nc,d\ne,v\n")
    assert whole(ran) and "taken for its header" in ran.err


@pytest.mark.parametrize(
    ("edges", "words"),
    [
        ("A,B\nC,D\n", "There is 'a', but for its letter case"),
        ('id,neighbors\na,"b, c"\nb,a\n', "several neighbours in 'b, c'"),
        ("a b c\nb a\nc a\nd e f c\n", "a line for each edge"),
        ("z,b\nc,d\n", "names 'z'"),
        ("a,b\nc,\ne,f\n", "lacks one of its two ends"),
        ("a\nb\n", "needs two columns"),
        ("0,1,0,0,0,0\n" * 6, "matrix of 0 and 1"),
    ],
)
def test_bad_edges(shell, edges, words):
    write_path(shell, "id", "abcdef")
    assert score(shell, edges).refused(1, words)


def test_a_whole_float_is_written_in_full(shell):
    ids = [36061000100.0, 36061000200.0, 5.5, None]
    shell.write("t.parquet", {"id": ids, "x": [0, 1, 2, 3]})
    assert shell("fit t.parquet -k 1").column("id") == ["36061000100", "36061000200", "5.5", ""]
    shell.write("t.parquet", {"id": ids[:2], "x": [0, 1]})
    shell.write("e.csv", "36061000100,36061000200\n")
    assert shell("fit t.parquet -k 1 --adjacency e.csv").code == 0


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("p.csv --id-column x --columns x,y", "Drop it from one"),
        ("p.csv --id-column nothing", "no one column"),
        ("t.csv --metric pairs --id-column point", "a row is not a point"),
        ("t.csv --metric graph --id-column point", "a row is not a point"),
        ("v.parquet --id-column e", "holds lists"),
    ],
)
def test_an_id_column_without_meaning_is_refused(shell, line, words):
    shell.write("t.csv", TRIPS)
    shell.write("v.parquet", {"e": [[1, 2]], "x": [1]})
    assert shell(f"fit {line} -k 1").refused(2, words)


def test_the_id_column_names_a_matrix_and_candidates(shell):
    shell.write("m.csv", "east,zone,west\n1,70,9\n9,80,1\n")
    assert shell("fit m.csv --metric precomputed -k 2 --id-column zone").column("id") == [
        "70",
        "80",
    ]
    shell.write("t.csv", "zip,x\n70,0\n80,9\n")
    shell("fit t.csv -k 2 --id-column zip --candidates t.csv --centers-out c.csv")
    assert shell.files()["c.csv"] == b"cluster,x,center_row,zip\n0,0,0,70\n1,9,1,80\n"
    assert shell("assign t.csv --id-column zip --centers c.csv -q").err == ""


@pytest.mark.parametrize("option", ["--centers", "--candidates", "--fixed-centers"])
@pytest.mark.parametrize(
    "sites",
    [
        "A\nB\nC\n",
        "site\nA\nB\nC\n",
        "Open in spring\nname\nA\nB\nC\n",
        "id,depot\n1,A\n2,B\n3,C\n",
        "Sites,\nlabel,max_size\nA,1\nB,1\nC,1\n",
        "A open\nB open\nC open\n",
    ],
)
def test_lists_of_sites(shell, option, sites):
    shell.write("t.csv", TRIPS)
    shell.write("s.csv", sites)
    command = "assign" if option == "--centers" else "fit -k 3"
    ran = shell(f"{command} t.csv --metric pairs {option} s.csv -q")
    assert (ran.column("cluster"), ran.err) == (list("012"), "")


@pytest.mark.parametrize("names", [("Depot 1", "Depot 2", "Total"), ("Paris, TX", "a;b", "center")])
def test_a_sites_name_is_not_taken_apart(shell, names):
    shell.write("t.csv", TRIPS.translate({65 + at: f'"{name}"' for at, name in enumerate(names)}))
    shell.write("s.csv", "\n".join(names))
    assert shell("assign t.csv --metric pairs --centers s.csv").column("cluster") == list("012")


def test_doubts_about_a_list_of_sites_are_told(shell):
    def ran(sites, trips=TRIPS):
        shell.write("t.csv", trips)
        shell.write("s.csv", sites)
        return shell("assign t.csv --metric pairs --centers s.csv")

    assert "'Z' is no site of the input" in ran("Z\nB\nC\n").err
    assert ran("a\nB\nC\n").refused(1, "letter case")
    numbered = TRIPS.translate(str.maketrans("ABC", "123"))
    assert ran("id,site\n1,3\n2,2\n3,1\n", numbered).column("cluster") == list("210")
    assert ran("one,other\n1,3\n2,2\n3,1\n", numbered).refused(1, "center_id")


def test_the_readers_warnings_reach_the_user(shell):
    shell.write("s.csv", "name,x,y\nŁódź,0,0\nb,9,9\nc,5,5\nTotal,8,8\n".encode("cp1250"))
    err = shell("fit p.csv -k 2 --candidates s.csv -q").err
    assert "s.csv: left out the last row, 'Total'" in err and "s.csv is not UTF-8" in err
    assert shell("fit p.csv -k 4 --candidates s.csv").refused(3, "only 3 sites", "'Total'")


def test_the_inputs_options_settle_only_doubts(shell):
    shell.write("t.parquet", {"x": [1.0, 1000.0], "y": [0, 0]})
    shell.write("c.tsv", "site_id\tx\ty\nŁódź\t1,250\t0\n".encode("cp1250"))
    assert shell("assign t.parquet --centers c.tsv").refused(1, "--decimal", "change this table")
    assert shell("assign t.parquet --centers c.tsv --decimal ,").column("distance")[0] == "0.25"
    shell("fit t.parquet -k 1 --candidates c.tsv --decimal . --encoding cp1250 --centers-out o")
    assert shell.files()["o"].decode().endswith("0,1250,0,0,Łódź\n")
    shell.write("t.csv", "x;y\n1,5;0\n")
    shell.write("c.csv", "x,y\n1.250,0\n")
    assert shell("assign t.csv --centers c.csv --decimal ,").column("distance") == ["0.25"]


def test_a_flag_in_a_tables_name_is_no_doubt(shell):
    shell.write("c--header.csv", "x,y\n0,0\n9,\n")
    ran = shell("assign p.csv --centers c--header.csv")
    assert ran.refused(1, "c--header.csv") and "change this table" not in ran.err


def test_a_folder_is_a_side_table(shell):
    shell.write("s/a.csv", "x,y\n0,0\n")
    shell.write("s/b.parquet", {"y": [9], "x": [9]})
    ran = shell("assign p.csv --centers s")
    assert ran.column("cluster") == list("000111") and "and 1 more: features x, y" in ran.err
    write_path(shell, "id", "abcdef")
    shell.write("e/a.csv", "u,v\na,b\n")
    shell.write("e/b.csv", "v,u\nc,d\ne,f\n")
    assert whole(shell("score t.csv --labels team --adjacency e --report -"))


@pytest.mark.parametrize("option", ["assign --centers", "fit -k 2 --candidates"])
def test_degrees_match_by_meaning_and_a_capacity_is_not_ignored_in_silence(shell, option):
    shell.write("t.csv", "lat,lon\n0,50\n1,50\n40,9\n41,9\n")
    shell.write("s.csv", "name,Longitude,Latitude,capacity\na,50,0,1\nb,9,40,3\n")
    ran = shell(f"{option} s.csv t.csv --metric haversine")
    assert ran.column("cluster") == list("0011") and "features Latitude, Longitude" in ran.err
    assert "'capacity' of s.csv is not used" in ran.err and "max_size" in ran.err


def test_advice_about_a_side_tables_columns_works(shell):
    shell.write("c.csv", "east,north\n0,0\n")
    ran = shell("assign p.csv --centers c.csv")
    assert ran.refused(1, "Call its features as the input does") and "--columns" not in ran.err
    shell.write("c.csv", "x,y,opened\n0,0,1990\n9,9,\n5,5,2000\n")
    assert shell("assign p.csv --centers c.csv --columns x,y").code == 0


@pytest.mark.parametrize(("metric", "ids"), [("graph", "123"), ("pairs", "12")])
def test_a_name_in_two_spellings_is_one(shell, metric, ids):
    shell.write("t.csv", "1,2.0,1\n2,3.0,1\n" + "2.0,2,1\n" * (metric == "pairs"))
    shell.write("c.csv", "2\n")
    assert shell(f"assign t.csv --metric {metric} --centers c.csv").column("id") == list(ids)


def test_names_keep_their_only_spelling_and_a_matrix_is_matched_by_the_rule(shell):
    shell.write("g.csv", "1.0,2.0,1\n")
    assert shell("fit g.csv --metric graph -k 1").column("id") == ["1.0", "2.0"]
    shell.write("m.csv", "id,c,e\u0301,a\na,9,1,0\n\u00e9,7,0,1\nc,0,7,9\n")
    assert shell("fit m.csv --metric precomputed -k 1").column("distance") == list("107")
    shell.write("g.csv", "a,b,1\nb,A,1\n")
    assert "'a' and 'A' differ only in letter case" in shell("fit g.csv --metric graph -k 1").err


@pytest.mark.parametrize(
    ("header", "row", "options"),
    [
        ("id,point,site,cost", "{at},{point},{site},{cost}", ""),
        ("site,point,cost", "{site},{point},{cost}", ""),
        ("Cost,Depot ID,Customer", "{cost},{site},{point}", ""),
        ("minutes,home,school", "{cost},{point},{site}", ""),
        ("OBJECTID,home,school,fare", "{at},{point},{site},{cost}", ""),
        ("id,school,fare,minutes", "{point},{site},{cost},{at}", ""),
        ("point,site,demand,cost", "{point},{site},7,{cost}", ""),
        ("home,pupils,school,fare", "{point},1,{site},{cost}", "--size-column pupils"),
        ("home,school,fare,age", "{point},{site},{cost},7", "--apart home"),
        ("home,depot,fare,site", "{point},1,{cost},{site}", "--stratify depot"),
        ("cost_center,school,fare", "{point},{site},{cost}", ""),
        ("id,school,minutes,age", "{point},{site},{cost},7", ""),
        (",point,site,cost", "{at},{point},{site},{cost}", ""),
        ("site,depot,km", "{point},{site},{cost}", ""),
        ("destination,origin,km", "{point},{site},{cost}", ""),
    ],
)
def test_pairs_go_by_name_where_the_names_say_so(shell, header, row, options):
    trips = [(1, 8, 2), (1, 9, 5), (2, 8, 6), (2, 9, 3)]
    rows = [row.format(at=at, point=p, site=s, cost=c) for at, (p, s, c) in enumerate(trips)]
    shell.write("t.csv", "\n".join([header, *rows]))
    ran = shell(f"fit t.csv --metric pairs -k 2 -q {options}")
    assert (ran.column("id"), ran.column("distance"), ran.err) == (["1", "2"], ["2", "3"], "")


def test_the_sites_of_pairs_may_be_the_labels_too(shell):
    shell.write("t.csv", "point,site,cost,age\np,A,1,4\nq,B,2,5\nr,B,3,7\n")
    assert shell("score t.csv --metric pairs --labels site --report -").report["cost"] == 14


@pytest.mark.parametrize(
    "header", ["site,school,km,other", "from,to,rank,travel_time", "point,site,minutes,cost"]
)
def test_pairs_whose_names_suggest_another_order_are_warned_of(shell, header):
    shell.write("t.csv", f"{header}\na,east,2,50\n")
    ran = shell("fit t.csv --metric pairs -k 1")
    assert ran.column("distance") == ["2"] and "Give their order with --columns" in ran.err


@pytest.mark.parametrize("header", ["OBJECTID,src_id,nbr_id,LENGTH", "id,a,b,km"])
def test_a_graph_with_numbered_edges(shell, header):
    shell.write("g.csv", f"{header}\n1,7,8,5\n2,8,9,2\n")
    ran = shell("fit g.csv --metric graph -k 1")
    assert ran.column("distance") == list("502") and f"weight {header.split(',')[3]}" in ran.err


@pytest.mark.parametrize(
    ("key", "labels", "matched"),
    [
        ("id", "c red\na blue\nd red\nb blue\n", "id"),
        ("id", "Teams,\ncustomer,team\nc,red\na,blue\nd,red\nb,blue\n", "id"),
        ("name", "name,cluster\nc,0\na,1\nd,0\nb,1\n", "name"),
        ("name", "team,name\nred,c\nblue,a\nred,d\nblue,b\n", "name"),
        ("id", "Team 1\nTeam 1\nTeam 2\nTeam 2\n", "order"),
        ("id", "Spring\nlabel\nred\nred\nblue\nblue\n", "order"),
        ("id", "0\n1\n1\n0\n0\n", "order"),
        ("id", ",0\n0,1\n1,1\n2,0\n3,0\n", "order"),
        ("id", '"","x"\n"1",1\n"2",1\n"3",2\n"4",2\n', "order"),
    ],
)
def test_labels_find_their_rows(shell, key, labels, matched):
    shell.write("t.csv", f"{key},x\na,1\nb,2\nc,9\nd,8\n")
    shell.write("l.csv", labels)
    ran = shell("score t.csv --labels l.csv --report -")
    assert ran.code == 0, ran.err
    assert (ran.report["cost"], ran.report["tables"][1]["matched_by"]) == (1, matched)


def test_labels_that_fit_two_identifiers_are_asked_about(shell):
    shell.write("t.csv", "index,shop_id,x\n0,7,1\n1,8,2\n2,5,9\n3,6,8\n")
    shell.write("l.csv", "index,shop_id,cluster\n0,5.0,1\n1,7.0,0\n2,6.0,1\n3,8.0,0\n")
    assert shell("score t.csv --labels l.csv").refused(2, "--id-column")
    assert shell("score t.csv --labels l.csv --id-column shop_id --report -").report["cost"] == 1


@pytest.mark.parametrize("slip", ["Red 1", "red 1.", "red  1", "red 1\u200b", "\uff52ed 1"])
def test_labels_that_are_nearly_one_are_warned_of(shell, slip):
    shell.write("t.csv", f"x,team\n0,red 1\n1,{slip}\n")
    assert "count as two labels" in shell("score t.csv --labels team").err


def test_identifiers_alone_are_no_labels(shell):
    shell.write("t.csv", "id,x\na,0\nb,1\n")
    shell.write("l.csv", "id\na\nb\n")
    assert shell("score t.csv --labels l.csv").refused(1, "cluster or label")


def test_a_bound_may_be_spelled_in_words(shell):
    shell.write("c.csv", "x,y,Max Size\n9,9,5\n0,0,1\n")
    assert shell("assign p.csv --centers c.csv").column("cluster") == list("100000")
    ran = shell("fit p.csv -k 2 --candidates c.csv --columns x,y --max-size 3")
    assert ran.column("cluster") == list("111000") and "'Max Size' of c.csv is not used" in ran.err


def test_names_with_a_decimal_comma_are_pointed_out(shell):
    write_path(shell, "id", "123456")
    assert score(shell, "u;v\n1,0;2,0\n").refused(1, "There is '1', but for its decimal comma")


def test_a_header_that_nearly_names_rows(shell):
    write_path(shell, "id", "ABCDEF")
    ran = score(shell, "a,b\nA,B\nC,D\nE,F\n")
    assert whole(ran) and "taken for its header" in ran.err


@pytest.mark.parametrize("header", ["id,nbr1,nbr2", "id,neighbor_1,neighbor_2"])
def test_columns_of_neighbours_are_warned_of(shell, header):
    write_path(shell, "id", "123456")
    ran = score(shell, f"{header}\n1,2,3\n2,1,3\n3,4,2\n4,3,5\n5,6,4\n6,5,4\n")
    assert "may list several neighbours" in ran.err


def test_a_first_column_that_is_no_edge_number_stays_an_end(shell):
    write_path(shell, "id", "123456")
    assert whole(score(shell, "id,other,rank\n1,2,1\n2,1,1\n3,4,1\n4,3,1\n5,6,1\n"))
    shell.write("g.csv", "id,parent,km,kind\n2,1,5,road\n3,2,2,road\n")
    assert shell("fit g.csv --metric graph -k 1").refused(1, "--columns")


@pytest.mark.parametrize(
    ("key", "labels", "words"),
    [
        ("id", "key,cluster\n3,1\n1,0\n4,1\n2,0\n", "lacks '01'. There is '1'"),
        ("id", "key,cluster\n03,1\n01,0\n04,1\n77,0\n", "lacks '02'"),
        ("GEOID", "GEOID,cluster\n3,1\n1,0\n4,1\n2,0\n", "leading zeros"),
        ("GEOID", ",cluster\n2,1\n0,0\n3,1\n1,0\n", "call it row"),
        ("id", "key,cluster\n01,0\n02,0\n03,1\n77,1\n", None),
    ],
)
def test_labels_that_seem_to_be_in_another_order_are_warned_of(shell, key, labels, words):
    shell.write("t.csv", f"{key},x\n01,1\n02,2\n03,9\n04,8\n")
    shell.write("l.csv", labels)
    ran = shell("score t.csv --columns x --labels l.csv -q")
    assert ran.code == 0 and (words in ran.err if words else not ran.err), ran.err


@pytest.mark.parametrize("names", ["2031", "7259"])
def test_labels_follow_the_inputs_own_column_row(shell, names):
    def table(header, cells):
        return "\n".join([header, *map(",".join, zip(names, cells, strict=True))])

    shell.write("t.csv", table("row,x", "0819"))
    shell.write("l.csv", table("row,cluster", "0101"))
    shell("fit t.csv -k 2 -o o.csv")
    for labels in ("l.csv", "o.csv"):
        assert shell(f"score t.csv --labels {labels} --report -").report["cost"] == 1
