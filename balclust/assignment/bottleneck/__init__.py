"""The bottleneck assignment problem: the least radius within size bounds."""
