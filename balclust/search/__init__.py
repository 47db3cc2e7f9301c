"""Labels to centers: starts, descent and local search. `params.py` has each effort's plan."""
