import csv
import io
import json
import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import parquet

ROOT = Path(__file__).parent.parent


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


class Shell:
    """Runs the real command in a folder of its own, with a temporary folder of its own."""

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
