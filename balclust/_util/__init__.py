"""numpy idioms, the machine's limits and the version. Imports no other part of balclust."""
