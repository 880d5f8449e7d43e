"""Install packages from conda-forge without a conda program.

Usage: conda_install.py PREFIX DOWNLOADS UNAVAILABLE SPEC...

If conda-forge has no such packages for this system, the reason is written to the file UNAVAILABLE
and nothing is installed. Any other failure, such as one of the network, is an error.
"""

import asyncio
import sys
from pathlib import Path

import rattler
from rattler.exceptions import SolverError


async def install(prefix: str, downloads: str, unavailable: str, *specs: str) -> None:
    try:
        records = await rattler.solve(
            ["conda-forge"],
            specs,
            gateway=rattler.Gateway(cache_dir=Path(downloads, "index")),
            virtual_packages=rattler.VirtualPackage.detect(),
        )
    except SolverError as error:
        Path(unavailable).write_text(f"{error}\n", encoding="utf-8")
        return
    print(*sorted(record.file_name for record in records), sep="\n", flush=True)
    await rattler.install(records, prefix, cache_dir=Path(downloads), show_progress=False)


if __name__ == "__main__":
    asyncio.run(install(*sys.argv[1:]))
