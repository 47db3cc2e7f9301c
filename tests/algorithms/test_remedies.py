"""Each piece of advice in a refusal is followed, and has to work."""

import re

import numpy as np
import pytest

import balclust

REMEDY = re.compile(r"(?:--|-)([a-z-]+) to ([0-9.e+]*[0-9]%?)")


def follow(call, keywords):
    """Calls with each remedy of the refusal in turn, and returns how many there were."""
    with pytest.raises(balclust.InfeasibleError) as refusal:
        call(**keywords)
    remedies = [REMEDY.findall(part) for part in str(refusal.value).split(", or ")]
    for remedy in filter(None, remedies):
        changed = dict(keywords)
        for flag, value in remedy:
            name = flag.replace("-", "_")
            value = value if "%" in value else int(value) if name == "k" else float(value)
            if np.ndim(changed.get(name)):
                value = (np.maximum if name == "max_size" else np.minimum)(changed[name], value)
            changed[name] = value
        assert call(**changed).feasible
    return sum(map(bool, remedies))


@pytest.mark.parametrize("sized", [False, True])
@pytest.mark.parametrize(
    "bounds",
    [
        {"k": 5, "max_size": 3},
        {"k": 5, "min_size": 9},
        {"k": 5, "min_size": 3, "max_size": 4},
        {"k": 5, "min_size": 9, "max_size": 2},
        {"max_size": [3, 4, 12]},
        {"min_size": 16, "max_size": 17},
        {"min_size": 40},
    ],
)
def test_bounds_that_the_totals_rule_out(bounds, sized):
    rng = np.random.default_rng(0)
    points, sizes = rng.random((23, 2)), rng.uniform(0.5, 1.5, 23).round(2)
    keywords = {"effort": "fast", **bounds} | ({"size_column": sizes} if sized else {})
    assert follow(lambda **given: balclust.fit(points, **given), keywords)


@pytest.mark.parametrize("medoids", [False, True])
@pytest.mark.parametrize(
    "bounds", [{"max_size": 10}, {"max_size": 5}, {"tolerance": "2%"}, {"min_size": 9}]
)
def test_whole_rows_that_do_not_fit(bounds, medoids):
    keywords = {"k": 2, "size_column": [6, 6, 6], "medoids": medoids, **bounds}
    assert follow(lambda **given: balclust.fit([1, 2, 3], **given), keywords)


@pytest.mark.parametrize("bounds", [{"k": 4}, {"k": 4, "min_size": 1}, {"min_size": 6}])
@pytest.mark.parametrize("seed", range(3))
def test_a_radius_that_is_too_small_to_fit(seed, bounds):
    points = np.random.default_rng(seed).random((40, 2))
    keywords = {"max_radius": 0.1, "effort": "fast", **bounds}
    assert follow(lambda **given: balclust.fit(points, **given), keywords)


@pytest.mark.parametrize("limits", [{"max_radius": 1.5}, {"max_radius": 5}, {"max_size": [1, 2]}])
def test_limits_that_given_centers_cannot_keep(limits):
    assert follow(lambda **given: balclust.assign([0, 1, 2, 10], [0, 10], **given), limits) == 1


def test_a_crowded_radius_names_the_shortfall_and_the_rows():
    with pytest.raises(balclust.InfeasibleError, match=r"1 of 4 rows .* row 2\. .* to 8\."):
        balclust.assign([0, 1, 2, 10], [0, 10], max_radius=5)


def test_advice_names_the_column_of_the_centers(shell):
    shell.write("c.csv", "x,y,max_size\n0,0,1\n9,9,2\n")
    ran = shell("assign p.csv --centers c.csv")
    assert ran.refused(3, "3 short", "max_size of the centers to 3") and "--max-size" not in ran.err
    shell.write("c.csv", "x,y,max_size\n0,0,3\n9,9,3\n")
    assert shell("assign p.csv --centers c.csv").column("cluster") == list("000111")


def test_an_empty_cell_of_a_matrix_is_not_to_be_dropped(shell):
    shell.write("m.csv", "a,b,c\n0,1,2\n1,0,\n2,3,0\n")
    ran = shell("fit m.csv -k 2 --metric precomputed")
    assert ran.refused(1, "fill it in") and "--missing" not in ran.err
