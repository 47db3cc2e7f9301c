"""The methods that join search and assignment. `engine/routes.py` says which takes what."""
