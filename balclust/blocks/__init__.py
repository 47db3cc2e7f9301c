"""Points in blocks, and who runs a pass over them: threads, a stream from disk, or Dask."""

from balclust.blocks.base import Block, Points, added, joined
from balclust.blocks.memory import InMemory
from balclust.blocks.pool import Pool

__all__ = ["Block", "InMemory", "Points", "Pool", "added", "joined"]
