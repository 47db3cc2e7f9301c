"""Points in blocks, and who runs a pass over them: threads, a stream from disk, or Dask."""

from balclust.blocks.base import InMemory, Points, added, joined
from balclust.blocks.pool import Pool
from balclust.blocks.rows import Rows

__all__ = ["InMemory", "Points", "Pool", "Rows", "added", "joined"]
