"""Whether the workers of a remote cluster can open the local paths that a job names."""

import os
import secrets
from contextlib import suppress
from pathlib import Path

from fillpoint.engine.partitions import DaskPool
from fillpoint.schemas.errors import InputError

_REMEDY = (
    "put it in object storage such as s3://, mount it at the same path on every worker, or drop --scheduler"
)


def _failing_worker(pool: DaskPool, path: Path, access: int) -> str | None:
    answers = pool.client.run(os.access, str(path), access)
    return min((address for address, is_allowed in answers.items() if not is_allowed), default=None)


def check_readable(pool: DaskPool, setting: str, path: str) -> None:
    if worker := _failing_worker(pool, Path(path), os.R_OK):
        flag = setting.removesuffix("_file").replace("_", "-")
        raise InputError(f"the Dask worker at {worker} cannot reach --{flag} {path}; {_REMEDY}")


def check_shared(pool: DaskPool, out: str) -> None:
    """Refuses an output folder that a worker cannot write to.

    A worker may have a folder of that name on its own disk, so it must see a file made just now.
    """
    folder = next(path for path in (Path(out), *Path(out).parents) if path.exists())
    probe = folder / f".probe-{secrets.token_hex(4)}"
    with suppress(OSError):  # the job says so itself if the driver cannot write there
        probe.touch()
        try:
            worker = _failing_worker(pool, probe, os.F_OK) or _failing_worker(pool, folder, os.W_OK)
        finally:
            probe.unlink()
        if worker:
            raise InputError(f"the Dask worker at {worker} cannot reach or write to --out {out}; {_REMEDY}")
