"""A run's outputs: checked before the work, staged beside their targets, published together."""

import contextlib
import json
import os
import re
import stat
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import IO

from balclust.errors import DataError, UsageError
from balclust.io.formats.blob import is_url
from balclust.io.output.folder import FOREIGN, MANIFEST, Folder, stamp
from balclust.io.output.remote import Remote
from balclust.io.scratch import Scratch

STDOUT = "-"
DESCRIPTOR = re.compile(r"/dev/(?:stdout|(stderr))|/(?:dev|proc/self)/fd/(\d+)")


class Outputs:
    def __init__(self, scratch: Scratch) -> None:
        self.scratch = scratch
        self._inputs: list[Path] = []
        self._claims: dict[object, str] = {}
        self._moves: list[tuple[Path | None, Path | Remote]] = []
        self._folders: list[Path] = []

    def protect(self, inputs: Sequence[str]) -> None:
        """Files and folders that are read, and so may not be written."""
        for name in inputs:
            if is_url(name):
                self._inputs.append(key := Remote.at(name).key)
                self._claims[key] = "an input"
            with contextlib.suppress(OSError):
                status = os.fstat(0) if name == STDOUT else Path(name).stat()
                if stat.S_ISREG(status.st_mode):
                    self._claims[status.st_dev, status.st_ino] = "an input"
                elif stat.S_ISDIR(status.st_mode):
                    self._inputs.append(Path(name).resolve())

    def claim(self, flag: str, name: str, table: bool = False) -> None:
        """Check that a file can be written, and that a `table` won't be read as input later."""
        descriptor = _descriptor(name)
        status: os.stat_result | None
        with _writing(name):
            if is_url(name):
                self._take(flag, name, (remote := Remote.at(name)).key, table)
                remote.probe()
                return
            if descriptor is not None:
                self._take(flag, name, descriptor)
                status = os.fstat(descriptor)
            else:
                target = Path(os.path.realpath(name))
                status = target.stat() if target.exists() else None
                if (status and stat.S_ISDIR(status.st_mode)) or name.endswith(os.sep) or not name:
                    raise IsADirectoryError(0, "it is a folder")
                if status and not os.access(target, os.W_OK):
                    raise PermissionError(0, "Permission denied")
                if not _is_special(name):
                    self._take(flag, name, target, table)
                    self._probe(target)
        if status and stat.S_ISREG(status.st_mode):
            self._take(flag, name, (status.st_dev, status.st_ino))

    def claim_folder(self, flag: str, name: str, pattern: re.Pattern[str]) -> Folder:
        """Check that files whose names match `pattern` can be written in a folder."""
        if is_url(name):
            self._take(flag, name, (remote := Remote.at(name)).key, True)
            with _writing(name):
                (remote / MANIFEST).probe()
            return Folder(remote, self.scratch.file(), pattern)
        path = Path(os.path.realpath(name))
        self._take(flag, name, path, True)
        with _writing(name):
            home = next(folder for folder in (path, *path.parents) if folder.exists())
            self._probe(home / "probe")
            folder = Folder(path, self.scratch.beside(home / "parts"), pattern)
            for file in (path / name for name in folder.alike()):
                if file.exists():
                    self._take(flag, str(file), (file.stat().st_dev, file.stat().st_ino))
        for other, owner in self._claims.items():
            if isinstance(other, Path) and other.parent == path and pattern.fullmatch(other.name):
                raise UsageError(
                    f"{owner} is named like a file that {flag} writes. Choose another name."
                )
        self._folders.append(path)
        return folder

    def _take(self, flag: str, name: str, key: object, table: bool = False) -> None:
        if key in self._claims:
            hint = " Give -o a file." if key == 1 else " Choose another name."
            raise UsageError(f"{flag} {name} is also {self._claims[key]}.{hint}")
        if table and isinstance(key, Path) and any(key.is_relative_to(f) for f in self._inputs):
            raise UsageError(
                f"{flag} {name} lies in an input folder, and would be read as input next time."
            )
        self._claims[key] = f"the output of {flag}"

    def _probe(self, target: Path) -> None:
        path = self.scratch.beside(target)
        path.touch(exist_ok=False)
        path.unlink()

    @staticmethod
    def is_stream(name: str) -> bool:
        """Whether what is written cannot be taken back, and so has to be written last."""
        return _descriptor(name) is not None or _is_special(name)

    @contextlib.contextmanager
    def open(self, name: str) -> Iterator[IO[bytes]]:
        descriptor = _descriptor(name)
        with _writing(name):
            if self.is_stream(name):
                stream = name if descriptor is None else os.dup(descriptor)
                with open(stream, "wb") as file:  # noqa: PTH123
                    yield file
                return
            target = Remote.at(name) if is_url(name) else Path(os.path.realpath(name))
            staged = (
                self.scratch.beside(target) if isinstance(target, Path) else self.scratch.file()
            )
            with staged.open("xb") as file:
                if isinstance(target, Path):
                    _inherit(staged, target)
                yield file
                file.flush()
                os.fsync(file.fileno())
            self._moves.append((staged, target))

    @contextlib.contextmanager
    def filling(self, folder: Folder, warn: Callable[[str], None]) -> Iterator[Path]:
        """Where to make the folder's new files. Stale ones of an earlier run go when these come."""
        with _writing(str(folder.path)):
            folder.staging.mkdir()
            yield folder.staging
            fresh = {file.name: stamp(file) for file in sorted(folder.staging.iterdir())}
            folder.refuse_foreign(lambda name: name[0] in fresh)
            listed, alike = folder.listed(), folder.alike()
            for name in sorted(alike - listed.keys())[:1]:
                warn(f"{folder.path} still holds {name}, {FOREIGN}. It is no part of this result.")
            others = {name: each for name, each in listed.items() if name not in alike}
            manifest = {"schema_version": 1, "files": others | fresh}
            (folder.staging / MANIFEST).write_text(json.dumps(manifest))
            for name in (*fresh, MANIFEST):
                if isinstance(folder.path, Path):
                    _sync(folder.staging / name)
                    _inherit(folder.staging / name, folder.path / name)
        self._moves += [(folder.staging / name, folder.path / name) for name in (*fresh, MANIFEST)]
        self._moves += [(None, folder.path / name) for name in alike & listed.keys() - fresh.keys()]

    def publish(self) -> None:
        """Upload, and then rename everything into place. If a rename fails, old files go back."""
        uploads = [(staged, target) for staged, target in self._moves if isinstance(target, Remote)]
        for done, (staged, remote) in enumerate(uploads):
            with _writing(str(remote), done):
                remote.replace_with(staged)
        self.scratch.publishing = True
        with contextlib.ExitStack() as undo:
            for folder in self._folders:
                with _writing(str(folder), len(uploads)):
                    lineage = [*reversed(folder.parents), folder]
                    for missing in [path for path in lineage if not path.exists()]:
                        missing.mkdir()
                        undo.callback(missing.rmdir)
            for staged, target in self._moves:
                if isinstance(target, Path):
                    with _writing(str(target), len(uploads)):
                        self._replace(staged, target, undo)
            undo.pop_all()

    def _replace(self, staged: Path | None, target: Path, undo: contextlib.ExitStack) -> None:
        if existed := target.is_file():
            old = self.scratch.beside(target)
            try:
                # A link keeps the target in place for readers until the rename replaces it.
                old.hardlink_to(target)
            except OSError:
                target.rename(old)
            undo.callback(old.replace, target)
        if staged is None:
            target.unlink(missing_ok=True)
        else:
            staged.replace(target)
            if not existed:
                undo.callback(target.unlink)


def _descriptor(name: str) -> int | None:
    """The open file that a name stands for. Opening it anew would undo a shell's >>."""
    if name == STDOUT:
        return 1
    match = DESCRIPTOR.fullmatch(name)
    return None if match is None else int(match[2] or (2 if match[1] else 1))


def _is_special(name: str) -> bool:
    return Path(name).exists() and not Path(name).is_file()


def _inherit(staged: Path, target: Path) -> None:
    """A file that replaces another keeps its mode, and its owner and group where allowed."""
    if not target.is_file():
        return
    status = target.stat()
    for owner in (status.st_uid, -1) if hasattr(os, "chown") else ():
        with contextlib.suppress(OSError):
            os.chown(staged, owner, status.st_gid)
            break
    staged.chmod(stat.S_IMODE(status.st_mode))


def _sync(path: Path) -> None:
    """A crash after the rename must not leave a file that was never written out."""
    with path.open("r+b") as file:
        os.fsync(file.fileno())


@contextlib.contextmanager
def _writing(name: str, uploaded: int = 0) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        where = "stdout" if name == STDOUT else name
        state = (
            f"{uploaded} objects had been uploaded" if uploaded else "No output file was changed"
        )
        raise DataError(f"Cannot write {where}: {error.strerror or error}. {state}.") from None
