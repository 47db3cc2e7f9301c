"""Algorithms 1 and 2 and section 3.3 of Ding, "Faster Balanced Clusterings in High Dimension"."""
