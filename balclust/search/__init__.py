"""Labels to centers: starts, descent and local search. `params.py` has the tuning values."""
