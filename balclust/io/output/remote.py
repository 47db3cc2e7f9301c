"""Outputs in an object store. Each is made here, and then uploaded whole."""

import contextlib
import os
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from balclust.io.formats.blob import READ_BYTES, file_system


@dataclass(frozen=True)
class Remote:
    """An object, or the prefix of a folder's. Its methods raise OSError."""

    path: str
    system: Any

    @classmethod
    def at(cls, url: str) -> "Remote":
        system, path = file_system(url)
        return cls(path.rstrip("/"), system)

    @property
    def key(self) -> Path:
        """What two URLs of one object have in common, and no local path has."""
        return Path(f"{self.system.type_name}:", self.path)

    def __truediv__(self, name: str) -> "Remote":
        return Remote(f"{self.path}/{name}", self.system)

    def __str__(self) -> str:
        return f"{self.system.type_name}://{self.path}"

    def probe(self) -> None:
        """Write an empty object beside this one, and delete it if that is allowed."""
        name = f"{self.path.rpartition('/')[0]}/.{os.urandom(6).hex()}.balclust-tmp"
        self.system.open_output_stream(name).close()
        with contextlib.suppress(OSError):
            self.system.delete_file(name)

    def sizes(self) -> dict[str, int]:
        """Of the objects directly under this prefix, by name."""
        from pyarrow import fs

        infos = self.system.get_file_info(fs.FileSelector(self.path, allow_not_found=True))
        return {info.base_name: info.size for info in infos if info.is_file}

    def read_bytes(self) -> bytes:
        with self.system.open_input_file(self.path) as file:
            return bytes(file.read())

    def replace_with(self, staged: Path | None) -> None:
        if staged is None:
            self.system.delete_file(self.path)
            return
        with (
            staged.open("rb") as file,
            self.system.open_output_stream(self.path, compression=None) as out,
        ):
            shutil.copyfileobj(file, out, READ_BYTES)
