"""Temporary files and folders, removed however the run ends."""

import contextlib
import os
import shutil
import tempfile
import threading
from pathlib import Path


class Scratch:
    """Remembers what to remove. `clear` is safe to call from a signal handler, and twice."""

    def __init__(self) -> None:
        self._paths: list[Path] = []
        self._folder: Path | None = None
        self._clearing = threading.RLock()
        #: Set while outputs are being published, when a signal has to wait.
        self.publishing = False

    def folder(self) -> Path:
        """A private folder under TMPDIR, made on first use."""
        if self._folder is None:
            self._folder = self.beside(Path(tempfile.gettempdir()) / "spill")
            self._folder.mkdir(0o700)
        return self._folder

    def file(self) -> Path:
        """A new name in the private folder."""
        return self.folder() / os.urandom(6).hex()

    def beside(self, target: Path) -> Path:
        """A new hidden name in the target's folder. It is known here before it exists."""
        path = target.with_name(f".{target.name[:40]}.{os.urandom(6).hex()}.balclust-tmp")
        self._paths.append(path)
        return path

    def clear(self) -> None:
        for path in self._paths:
            with self._clearing, contextlib.suppress(OSError):
                if path.is_dir():
                    # Renamed first, so that threads still at work can add nothing to it.
                    shutil.rmtree(path.rename(path.with_suffix(".gone")), ignore_errors=True)
                else:
                    path.unlink()
