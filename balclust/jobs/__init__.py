"""A command from its files to its files: read, solve, write. Knows nothing of the terminal."""
