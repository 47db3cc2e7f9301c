"""Centers to labels: the best assignment that keeps the bounds."""
