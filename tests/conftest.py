import csv
import gc
import io
import json
import os
import subprocess
import sys
import tempfile
import warnings
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import parquet
from threadpoolctl import ThreadpoolController

from balclust.cli.entry import run_command
from balclust.cli.process import Process

ROOT = Path(__file__).parent.parent
# A command with one of these measures its own memory, starts workers, or sets up an S3 client.
OWN_PROCESS = ("--memory-limit", "--scheduler", "s3://")
LIBRARIES = ThreadpoolController()


def pytest_collection_finish():
    """Spare the garbage collector the libraries and the tests, which stay to the end anyway."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(50_000)


@dataclass
class Ran:
    code: int
    out: bytes
    err: str

    @property
    def rows(self):
        assert self.code == 0, self.err
        return list(csv.DictReader(io.StringIO(self.out.decode(), newline="")))

    def column(self, name):
        return [row[name] for row in self.rows]

    @property
    def report(self):
        return json.loads(self.out)

    def refused(self, code, *words):
        """The run failed with this code and a short message that has these words."""
        assert (self.code, self.out) == (code, b""), self.err
        assert len(self.err.splitlines()) <= 2 and "fault in balclust" not in self.err, self.err
        assert all(word in self.err for word in words), self.err
        return True


@contextmanager
def redirected(descriptor, name, file):
    """Point a standard stream at a file, both its descriptor and its object in `sys`."""
    saved = os.dup(descriptor)
    os.dup2(file.fileno(), descriptor)
    try:
        mode, settings = "w" if descriptor else "r", {"errors": "backslashreplace"}
        with (
            open(descriptor, mode, encoding="utf-8", closefd=False, **settings) as stream,
            mock.patch.object(sys, name, stream),
        ):
            yield
    finally:
        os.dup2(saved, descriptor)
        os.close(saved)


class Shell:
    """Runs the command in a folder of its own, with a temporary folder of its own.

    A call runs it in this process, which saves half a second, unless it needs a process of its
    own: for `OWN_PROCESS`, for settings of `Popen`, or for a variable that is not balclust's.
    """

    def __init__(self, folder):
        self.folder, self.temporary = folder / "work", folder / "tmp"
        self.folder.mkdir()
        self.temporary.mkdir()
        inherited = {key: value for key, value in os.environ.items() if "BALCLUST" not in key}
        # Compiling the package anew for each command would take a third of its time.
        inherited.pop("PYTHONDONTWRITEBYTECODE", None)
        self.env = inherited | {"TMPDIR": str(self.temporary), "PYTHONPATH": str(ROOT)}

    def start(self, line, env=None, **settings):
        words = line.split() if isinstance(line, str) else line
        streams = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        command = [sys.executable, "-m", "balclust", *words]
        return subprocess.Popen(
            command, cwd=self.folder, env=self.env | (env or {}), **streams | settings
        )

    def __call__(self, line, stdin=b"", env=None, **settings):
        words = line.split() if isinstance(line, str) else list(map(str, line))
        foreign = any(not name.startswith("BALCLUST_") for name in env or ())
        if settings or foreign or any(word.startswith(OWN_PROCESS) for word in words):
            return self.in_subprocess(words, stdin, env, **settings)
        return self.in_process(words, stdin, env)

    def in_process(self, words, stdin=b"", env=None):
        process = Process()
        with ExitStack() as stack:
            files = [stack.enter_context(tempfile.TemporaryFile(buffering=0)) for _ in range(3)]
            files[0].write(stdin)
            files[0].seek(0)
            with self._as_a_process(files, env), warnings.catch_warnings(record=True) as leaked:
                try:
                    code = run_command(process, words)
                finally:
                    process.scratch.clear()
            out, err = (os.pread(file.fileno(), file.tell(), 0) for file in files[1:])
        # Python would have printed these, but for the ones that it hides by default.
        hidden = DeprecationWarning, PendingDeprecationWarning, ResourceWarning
        shown = "".join(f"{each.message!r}\n" for each in leaked if each.category not in hidden)
        return Ran(code, out, shown + err.decode(errors="replace"))

    @contextmanager
    def _as_a_process(self, files, env):
        """The folder, variables and streams of a command. All that it changes is put back."""
        with ExitStack() as stack:
            stack.callback(os.chdir, Path.cwd())
            os.chdir(self.folder)
            stack.callback(pa.set_cpu_count, pa.cpu_count())
            stack.enter_context(LIBRARIES.limit(limits=1, user_api="blas"))
            stack.enter_context(mock.patch.dict(os.environ, self.env | (env or {}), clear=True))
            stack.enter_context(mock.patch.object(tempfile, "tempdir", str(self.temporary)))
            stack.enter_context(mock.patch.object(gc, "freeze"))
            for descriptor, name in enumerate(("stdin", "stdout", "stderr")):
                stack.enter_context(redirected(descriptor, name, files[descriptor]))
            yield

    def in_subprocess(self, line, stdin=b"", env=None, **settings):
        with self.start(line, env, **settings) as process:
            out, err = process.communicate(stdin if process.stdin else None)
        return Ran(process.returncode, out or b"", (err or b"").decode(errors="replace"))

    def write(self, name, content):
        """Text, bytes, or a dict of columns as Parquet."""
        path = self.folder / name
        path.parent.mkdir(exist_ok=True)
        if isinstance(content, dict):
            parquet.write_table(pa.table(content), path)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    def json(self, name):
        return json.loads((self.folder / name).read_text())

    def table(self, name):
        return parquet.read_table(self.folder / name)

    def files(self):
        """Every file that exists, with its bytes, temporary ones included."""
        paths = [*self.folder.rglob("*"), *self.temporary.rglob("*")]
        return {path.name: path.is_file() and path.read_bytes() for path in paths}


@pytest.fixture
def shell(tmp_path):
    """With p.csv in its folder: two groups of three, and text of several kinds."""
    shell = Shell(tmp_path)
    rows = ["001,a,0,0", '002,"b, c",1,0', "003,d,0,1.50", "004,e,9,9", "005,NA,9,8", "006,f,8,9"]
    shell.write("p.csv", "\n".join(["customer_id,name,x,y", *rows, ""]))
    return shell


@pytest.fixture
def airports():
    with (ROOT / "sample_data" / "airports.csv").open(encoding="utf-8") as file:
        return np.array([[float(row["lat"]), float(row["lon"])] for row in csv.DictReader(file)])


@pytest.fixture
def embeddings():
    def column(values):
        return pa.FixedSizeListArray.from_arrays(np.ravel(values), values.shape[1])

    return column
