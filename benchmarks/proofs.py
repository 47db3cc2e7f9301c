"""How far the costs are above the lower bounds that the runs prove."""

import numpy as np

import balclust
from benchmarks import datasets
from benchmarks.harness import Check, load, references, timed

# Sets whose cost over bound is to be at most this, and how many of them.
TIGHT, TIGHT_SETS = 1.05, 8


def _proved(points, k, **options):
    """Cost over bound, and what that took."""
    seconds, result = timed(lambda: balclust.fit(points, k, **options))
    return f"{result.seconds['prove']:.1f} s of {seconds:.1f} s", result.cost / result.lower_bound


def semidefinite(data):
    if not data:
        return
    ratios = []
    for known in references(data / "kmeans"):
        points, k = load(data / "kmeans" / known["file"])[:1000], int(known["k"])
        detail, ratio = _proved(points, k, effort="thorough")
        ratios.append(ratio)
        name = f"{known['file'].removesuffix('.csv')}, {len(points):,} rows, k = {k}"
        yield Check(name, detail, 100 * (ratio - 1), "%")
    yield Check("Sets within 5%", "", sum(ratio <= TIGHT for ratio in ratios), "", least=TIGHT_SETS)


def parts(data):
    sets = ("large/s1.csv", 15), ("kmeans/yeast.csv", 10), ("kmeans/phonesacc.csv", 4)
    for file, k in sets if data else ():
        points = load(data / file)
        detail, ratio = _proved(points, k, effort="thorough")
        detail += f"; the default proves {_proved(points, k)[1] - 1:+.0%}"
        name = f"{file.split('/')[1].removesuffix('.csv')}, all {len(points):,} rows, k = {k}"
        yield Check(name, detail, 100 * (ratio - 1), "%")


def neighbours(_):
    if not datasets.present():
        return
    every = datasets.degrees(datasets.places("US"))
    points = every[np.random.default_rng(0).permutation(len(every))]
    for objective in ("means", "median"):
        options = {"metric": "haversine", "objective": objective}
        yield Check(
            f"5,000 US places, k = 40, {objective}",
            *_proved(points[:5000], 40, **options),
            most=2.5,
        )
        seconds, result = timed(
            lambda o=options: balclust.fit(points[:2000], 12, algorithm="approx", **o)
        )
        work = f"2,000 of them, k = 12, {objective}: the factor of `approx`"
        yield Check(work, f"{seconds:.1f} s", result.guarantee.factor, most=10)
