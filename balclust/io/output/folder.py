"""An output folder, and which of the files in it are ours to replace."""

import json
import re
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from balclust.errors import DataError
from balclust.io.output.remote import Remote

# Lists the files that runs wrote in a folder, with their stamps. Only those are ever replaced.
MANIFEST = ".balclust-parts.json"
# A file up to this size is known by its content, which survives a copy; a larger one by its time.
HASHED_BYTES = 8 * 2**20
FOREIGN = "which balclust did not write or which has changed since"


@dataclass
class Folder:
    """An output folder, for files whose names match `pattern`. They are made in `staging`."""

    path: Path | Remote
    staging: Path
    pattern: re.Pattern[str]

    def listed(self) -> dict[str, list[int]]:
        """The files that the manifest names and that are unchanged, with their stamps."""
        try:
            stamps = dict(json.loads((self.path / MANIFEST).read_bytes())["files"])
        except (OSError, ValueError, KeyError, TypeError):
            return {}
        if isinstance(self.path, Remote):
            # An upload gets a new time, and a checksum would need a download.
            sizes = self.path.sizes()
            return {name: each for name, each in stamps.items() if [sizes.get(name)] == each[:1]}
        present = (file for file in self.path.iterdir() if file.name in stamps and file.is_file())
        return {f.name: stamps[f.name] for f in present if stamp(f) == stamps[f.name]}

    def alike(self) -> set[str]:
        """The names in the folder that match the pattern, whoever wrote the files."""
        if isinstance(self.path, Remote):
            return set(filter(self.pattern.fullmatch, self.path.sizes()))
        names = (file.name for file in self.path.iterdir()) if self.path.exists() else ()
        return set(filter(self.pattern.fullmatch, names))

    def refuse_foreign(self, written: Callable[[re.Match[str]], bool]) -> None:
        """Raise DataError if a file that will be `written` would replace someone else's."""
        alike = self.alike()
        for name in sorted(alike - self.listed().keys()) if alike else ():
            if (match := self.pattern.fullmatch(name)) and written(match):
                raise DataError(
                    f"{self.path} holds {name}, {FOREIGN}. Move it, or choose another folder."
                )


def stamp(file: Path) -> list[int]:
    status = file.stat()
    small = status.st_size <= HASHED_BYTES
    return [status.st_size, zlib.crc32(file.read_bytes()) if small else status.st_mtime_ns]
