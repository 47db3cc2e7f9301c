"""Points held in one array, which is never copied or changed."""

from typing import Any

from balclust.arrays import Array
from balclust.blocks.base import Block, Pass, Points
from balclust.blocks.pool import Pool


class InMemory(Points):
    def __init__(self, block: Block, pool: Pool) -> None:
        self.block = block
        self.pool = pool
        self.n, self.d = block.points.shape
        self.has_sizes = block.sizes is not None
        self.has_weights = block.weights is not None

    def execute(self, job: Pass) -> Any:
        return job.over(self.block, self.pool)

    def raw(self, rows: Array) -> Block:
        return self.block if len(rows) == self.n else self.block.subset(rows)

    def whole(self) -> Block:
        return self.block.framed(self.frame)
