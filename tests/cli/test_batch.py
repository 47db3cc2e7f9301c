"""Behaviour under cron, make and pipes."""

import os
import pty
import re
import resource
import signal
import stat

import numpy as np
import pytest

from balclust import DataError
from balclust.blocks import InMemory, Pool, Rows
from balclust.io.output.publishing import Outputs
from balclust.io.scratch import Scratch
from balclust.model import Budget, Run
from balclust.options import Method


@pytest.fixture
def large(shell):
    values = np.random.default_rng(0).normal(size=(2, 40_000))
    shell.write("large.parquet", {"x": values[0], "y": values[1]})
    shell.write("old.json", "old")
    shell.write("old.csv", "old")
    return shell


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_while_writing_leaves_everything_as_it_was(large, number):
    before = large.files()
    with large.start("fit large.parquet -k 2 --report old.json --split-dir parts") as process:
        # Files are staged before stdout is written, which blocks since we stop reading.
        assert process.stdout.read(3) == b"row"
        assert large.files() != before
        process.send_signal(number)
        assert process.wait(30) == 128 + number
        assert process.stderr.read() == b""
    assert large.files() == before


def test_a_signal_while_reading_removes_the_spill(shell):
    with shell.start("fit - -k 2") as process:
        process.stdin.write(b"1.5,2.5\n" * 5_000_000)
        assert list(shell.temporary.rglob("*"))
        process.terminate()
        assert process.wait(30) == 143
    assert not list(shell.temporary.iterdir())


def test_a_closed_pipe_ends_quietly(large):
    before = large.files()
    with large.start("fit large.parquet -k 2 --report old.json") as process:
        process.stdout.readline()
        process.stdout.close()
        assert (process.wait(), process.stderr.read()) == (141, b"")
    assert large.files() == before


@pytest.mark.parametrize(
    "outputs", ["-o old.csv", "-o new.parquet", "-o /dev/null --split-dir parts"]
)
def test_a_full_disk_leaves_everything_as_it_was(large, outputs):
    before = large.files()
    ran = large(
        f"fit large.parquet -k 2 --report old.json {outputs}",
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000)),
    )
    assert ran.refused(1, "Cannot write")
    assert large.files() == before


def test_a_failing_rename_puts_the_old_files_back(tmp_path):
    scratch, names = Scratch(), [tmp_path / name for name in ("old", "new", "blocked")]
    outputs = Outputs(scratch)
    names[0].write_text("old")
    for name in names:
        with outputs.open(str(name)) as file:
            file.write(b"new")
    names[2].mkdir()
    with pytest.raises(DataError, match="blocked"):
        outputs.publish()
    scratch.clear()
    assert (names[0].read_text(), {path.name for path in tmp_path.iterdir()}) == (
        "old",
        {"old", "blocked"},
    )


def test_links_modes_and_the_umask(shell):
    shell.write("real.csv", "old").chmod(0o604)
    (shell.folder / "link.csv").symlink_to("real.csv")
    shell("fit p.csv -k 2 -o link.csv --report r.json", umask=0o027)
    assert (shell.folder / "link.csv").is_symlink()
    assert (shell.folder / "real.csv").read_text().startswith("row,")
    modes = [stat.S_IMODE((shell.folder / name).stat().st_mode) for name in ("real.csv", "r.json")]
    assert modes == [0o604, 0o640]


def test_dev_stdout_appends_where_the_shell_does(shell):
    with shell.write("log", "before\n").open("ab") as log:
        assert shell("fit p.csv -k 2 -o /dev/stdout -q", stdout=log).code == 0
    assert (shell.folder / "log").read_text().startswith("before\nrow,")


def test_the_c_locale(shell):
    shell.write("ü.csv", "näme_id,größe\nZoë,1\nb,2\n")
    plain = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    assert shell("fit ü.csv -k 2 --report ü.json -v", env=plain).column("näme_id") == ["Zoë", "b"]


def on_terminal(shell, line, **env):
    ours, theirs = pty.openpty()
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), theirs)
    with shell.start(line, {"TERM": "xterm", **env}, **streams) as process:
        os.close(theirs)
        seen = b""
        with pytest.raises(OSError):
            while True:
                seen += os.read(ours, 65536) or os.read(-1, 0)
    os.close(ours)
    return process.returncode, seen


def test_a_terminal_gets_progress_and_users_text_stays_text(shell):
    shell.write("t.csv", "id,[/bold]x\x1b[45m:smile:\n\x1b[41ma,1\nb,2\n")
    code, seen = on_terminal(shell, "fit t.csv -k 2")
    assert code == 0 and b"\x1b[?25l" in seen and b"[/bold]x\\x1b[45m:smile:" in seen
    assert b"\x1b[41m" not in seen and b"\x1b[45m" not in seen
    assert b"\x1b[1m" not in on_terminal(shell, "fit t.csv -k 2", NO_COLOR="1")[1]


def test_progress_counts_the_rows_and_steps_of_a_phase():
    run, seen = Run(Method()), []
    with Pool.open(2) as pool:
        pool.progress = run.progress
        InMemory(Rows(np.zeros((1234, 2))), pool).run(len, sum)
    run.note_route("lloyd")
    for _ in Budget(run.part(np.arange(5), 1, 1), steps=2):
        seen.append(str(run.progress))
    assert seen == ["lloyd, 1,234 rows, step 2", "lloyd, 1,234 rows, step 3"]


def test_a_terminal_shows_how_far_a_long_phase_has_come(shell):
    shell.write("t.csv", "x,g\n" + "".join(f"{x * x % 997},{x % 2}\n" for x in range(3000)))
    seen = on_terminal(
        shell, "fit t.csv -k 9 --group-by g --effort thorough --time-limit 3", COLUMNS="120"
    )[1]
    assert len(set(re.findall(rb"group \d of 2, lloyd, [\d,]+ rows, step [\d,]+", seen))) > 1


def test_a_terminal_on_stdin_is_not_waited_on(shell):
    code, seen = on_terminal(shell, "fit - -k 2")
    assert code == 2 and b"stdin is a terminal" in seen


def imported(shell, line):
    ran = shell(line, env={"PYTHONPROFILEIMPORTTIME": "1"})
    assert ran.code == 0, ran.err[-500:]
    return {row.split("|")[-1].strip().split(".")[0] for row in ran.err.splitlines()}


@pytest.mark.parametrize("line", ["--help", "--version", "fit --help"])
def test_help_imports_nothing_heavy(shell, line):
    assert not imported(shell, line) & {"numpy", "pyarrow", "ortools", "rich"}


@pytest.mark.parametrize(
    "line",
    [
        "fit p.csv -k 2 --keep all --split-dir parts -o a.parquet --centers-out c.arrow "
        "--plot p.png",
        "fit odd.csv -k 1 --missing drop --memory-limit 1G --keep all",
        "fit large.parquet -k 2 --objective center --algorithm approx -o a.csv",
        "fit g.csv -k 2 --metric graph",
        "score g.csv --labels u --max-size 9",
    ],
)
def test_no_run_imports_pandas(large, line):
    large.write("odd.csv", "x;e\n1,5;[1, 2]\n;\nNA;[3, 4]\n")
    large.write("g.csv", "u,v,w\n1,2,3\n2,3,4\n")
    assert "pandas" not in imported(large, line)


@pytest.mark.parametrize(
    ("module", "option"),
    [
        ("matplotlib", "--plot p.png"),
        ("scipy", "--metric graph"),
        ("distributed", "--scheduler local"),
    ],
)
def test_a_missing_extra_is_reported_before_the_work(shell, module, option):
    shell.write("site/sitecustomize.py", f"import sys; sys.modules[{module!r}] = None")
    path = {"PYTHONPATH": os.pathsep.join([str(shell.folder / "site"), shell.env["PYTHONPATH"]])}
    assert shell(f"fit nowhere.csv -k 2 {option}", env=path).refused(2, f"pip install {module}")
