"""Draws docs/prices.png, the worked example of docs/design.md. `make docs` runs it."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import balclust

POINTS, CENTERS = np.array([0, 1, 2, 4, 7, 10]), np.array([1, 9])
COLOURS = np.array(["#1f77b4", "#d95f02"])


def main():
    figure, line = Figure(figsize=(8, 3), layout="constrained"), np.linspace(-0.5, 10.5, 200)
    panels = {
        "No prices: sizes 4 and 2": (0, True),
        "B has the price 32: sizes 3 and 3": (32, False),
    }
    for axes, (title, (price, unbounded)) in zip(
        figure.subplots(1, 2, sharey=True), panels.items(), strict=True
    ):
        labels = balclust.assign(POINTS, CENTERS, unbounded=unbounded).labels
        prices = np.array([0, price])
        for name, center, paid, colour in zip("AB", CENTERS, prices, COLOURS, strict=True):
            axes.plot(line, (line - center) ** 2 - paid, color=colour, label=f"{name}, at {center}")
        best = (POINTS - CENTERS[labels]) ** 2 - prices[labels]
        axes.scatter(POINTS, best, c=COLOURS[labels], zorder=3)
        axes.set(title=title, xlabel="position", xticks=POINTS, ylim=(-38, 45))
        axes.spines[["top", "right"]].set_visible(False)
    figure.axes[0].set_ylabel("cost less price")
    figure.axes[0].legend(frameon=False, loc="lower left")
    figure.savefig(Path(__file__).with_name("prices.png"), dpi=100)


if __name__ == "__main__":
    main()
