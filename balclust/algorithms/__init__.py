"""The recipes that join search and assignment. Start at `auto.py`."""
