"""Passes on Dask distributed. Workers read and keep the shards; only summaries come back."""

import logging
import pickle
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, wait
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, TypeVar

from balclust._util.machine import one_blas_thread
from balclust._util.progress import Progress
from balclust.blocks.base import Pass
from balclust.blocks.pool import Pool
from balclust.blocks.rows import Rows
from balclust.blocks.stream import FOLD, Shard, Sharded, fold
from balclust.errors import BalclustError, DataError

Out = TypeVar("Out")

LOCAL = "local"
CONNECT_SECONDS = 5
# How long a run waits while the cluster has no worker, and how often it looks.
IDLE_SECONDS, POLL_SECONDS = 20, 1
# A shard with more numbers than this, which only a huge row group makes, is read for every pass.
MOST_KEPT_CELLS = 2**27


class Workers:
    """Runs functions on a cluster. `received` counts the bytes of their results."""

    def __init__(self, client: Any, address: str) -> None:
        self.client, self.address, self.received = client, address, 0
        self.progress = Progress()

    @classmethod
    @contextmanager
    def connect(
        cls, address: str, processes: int, folder: Callable[[], Path]
    ) -> Iterator["Workers"]:
        """To a scheduler, or to a new local cluster of `processes`, which works in `folder`."""
        import dask
        from distributed import Client, LocalCluster

        logging.getLogger("distributed").setLevel(logging.CRITICAL)
        with ExitStack() as stack:
            target = address
            # A pass may carry each point's candidates, and the user can do nothing about that.
            quiet = {"distributed.admin.large-graph-warning-threshold": "1 PB"}
            stack.enter_context(dask.config.set(quiet))
            try:
                if address == LOCAL:
                    stack.enter_context(dask.config.set({"temporary-directory": str(folder())}))
                    cluster = LocalCluster(
                        n_workers=processes,
                        threads_per_worker=1,
                        host="127.0.0.1",
                        dashboard_address=None,
                        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                        silence_logs=logging.CRITICAL,
                    )
                    target = stack.enter_context(cluster)
                client = stack.enter_context(
                    Client(target, timeout=CONNECT_SECONDS, set_as_default=False)
                )
            except (OSError, ValueError, RuntimeError) as error:
                raise DataError(
                    f"Cannot reach a Dask scheduler at {address}: {error}. "
                    "Check --scheduler, or use --scheduler local."
                ) from None
            yield cls(client, address)

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """A future. Its inputs are kept by the scheduler, so a lost worker's share is redone."""
        with self._explaining():
            return self.client.submit(function, *arguments, pure=False)

    def result(self, future: Any) -> Any:
        """Waits however long it takes, for as long as the cluster is there."""
        # A timeout on the future itself would start its download again each time.
        arrived: Future[Any] = Future()
        threading.Thread(target=_fetch, args=(future, arrived), daemon=True).start()
        staffed = time.monotonic()
        with self._explaining():
            while not wait([arrived], POLL_SECONDS).done:
                if self.client.status != "running":
                    raise OSError("the connection was lost")
                if self.client.nthreads():
                    staffed = time.monotonic()
                elif time.monotonic() - staffed > IDLE_SECONDS:
                    raise OSError(f"it has had no worker for {IDLE_SECONDS} s")
            value = arrived.result()
        self.progress.steps += 1
        buffers: list[pickle.PickleBuffer] = []
        self.received += len(pickle.dumps(value, 5, buffer_callback=buffers.append))
        self.received += sum(buffer.raw().nbytes for buffer in buffers)
        return value

    def each(
        self, function: Callable[[Any], Out], items: Sequence[Any], ahead: int = 4096
    ) -> Iterator[Out]:
        """Map over the items in order, at most `ahead` of them at a time."""
        for first in range(0, len(items), ahead):
            futures = [self.submit(_alone, function, item) for item in items[first : first + ahead]]
            while futures:
                yield self.result(futures.pop(0))

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        from distributed import KilledWorker

        try:
            yield
        except BalclustError:
            raise
        except (OSError, ImportError, CancelledError, KilledWorker) as error:
            raise DataError(
                f"The Dask cluster at {self.address} failed: {error}. Its workers need the same "
                "balclust as this one, and must see the input and output at the same paths."
            ) from None
        except Exception as error:
            if self.client.status == "running":
                raise
            raise DataError(f"The Dask scheduler at {self.address} went away: {error}") from None


class Scattered(Sharded):
    def __init__(
        self, shards: Sequence[Shard], d: int, allowance: int, pool: Pool, workers: Workers
    ) -> None:
        super().__init__(shards, d, allowance, pool)
        self.workers = workers
        self._held = [
            workers.submit(_held, shard, shard.count * d <= MOST_KEPT_CELLS) for shard in shards
        ]

    def execute(self, job: Pass) -> Any:
        self.reads += 1
        submit = self.workers.submit
        shared = submit(_same, job)
        futures = [submit(_alone, _summary, shared, held) for held in self._held]
        while len(futures) > 1:
            groups = (futures[first : first + FOLD] for first in range(0, len(futures), FOLD))
            futures = [submit(_combined, shared, *group) for group in groups]
        return self.workers.result(futures[0])


def _fetch(future: Any, arrived: Future[Any]) -> None:
    try:
        arrived.set_result(future.result())
    except BaseException as error:
        arrived.set_exception(error)


def _alone(function: Callable[..., Out], *arguments: Any) -> Out:
    """Call with BLAS on one thread. It stays so, since other tasks may be running beside this."""
    one_blas_thread()
    return function(*arguments)


def _same(job: Pass) -> Pass:
    return job


def _held(shard: Shard, keep: bool) -> list[Rows] | Shard:
    return list(shard.blocks()) if keep else shard


def _summary(job: Pass, held: list[Rows] | Shard) -> Any:
    blocks = held if isinstance(held, list) else held.blocks()
    return fold(job, (job.over(block, Pool()) for block in blocks))


def _combined(job: Pass, *summaries: Any) -> Any:
    return job.combine(list(summaries))
