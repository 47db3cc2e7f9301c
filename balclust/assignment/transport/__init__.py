"""The transportation problem: the least summed cost within size bounds. Start at `exact.py`."""
