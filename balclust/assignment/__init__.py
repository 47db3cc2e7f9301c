"""Centers to labels. `assign.py` picks the family that solves the problem at hand."""
