"""Writing files so that a reader, or a crash, never meets half of one."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def staged(directory: Path, *, last: str = "") -> Iterator[Path]:
    """A scratch folder whose files move into `directory` if the block ends without an error.

    Each move is atomic. The file named `last` moves after the others, so that whoever finds the
    new one also finds the files that it refers to.
    """
    directory.mkdir(parents=True, exist_ok=True)
    stage = Path(tempfile.mkdtemp(prefix=".partial-", dir=directory))
    try:
        yield stage
        files = sorted(stage.iterdir(), key=lambda file: file.name == last)
        for file in files:
            if (directory / file.name).is_dir():
                raise IsADirectoryError(f"{directory / file.name} is a folder")
            with file.open("rb") as written:
                os.fsync(written.fileno())
        for file in files:
            file.replace(directory / file.name)
    finally:
        shutil.rmtree(stage, ignore_errors=True)
