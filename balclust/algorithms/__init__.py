"""The recipes that join centers and partitions: auto, and the paper's approx and ptas."""
