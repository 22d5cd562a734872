"""`enso-nlim check`: what is installed, what is cached, and what each source answers."""

import os
import platform
import shutil
import tempfile
from collections.abc import Callable
from functools import partial
from importlib import metadata
from pathlib import Path

from ..data import boxes, cache, datasets, transfer
from ..data.files import PathLike
from ..data.oras5 import arco, cds, credentials, icdc
from ..version import __version__
from .advice import for_command_line

_PACKAGES = "numpy scipy pandas xarray dask numba llvmlite netCDF4 requests pythonCRO zarr cdsapi"
_YEAR = 2000


def _version(name: str) -> str:
    try:
        return f"{name} {metadata.version(name)}"
    except metadata.PackageNotFoundError:
        return f"{name} (not installed)"


def _cache(folder: Path) -> str:
    files = [path for path in folder.rglob("[!.]*") if path.is_file() and path.suffix != ".sha256"]
    spoilt = [path.name for path in files if not cache.holds(path)]
    nearest = next(path for path in (folder, *folder.parents) if path.exists())
    state = (
        f"{folder}: {len(files)} files, {sum(path.stat().st_size for path in files) / 1e6:.0f} MB; "
        f"{shutil.disk_usage(nearest).free / 1e9:.0f} GB free; "
        f"{'writable' if os.access(nearest, os.W_OK) else 'read-only'}; "
        f"{len(list(folder.rglob('.*.job')))} CDS jobs waiting"
    )
    if spoilt:
        raise OSError(f"{state}. {spoilt[:5]} are damaged: `enso-nlim fetch` replaces them")
    return state


def _noaa() -> str:
    with tempfile.TemporaryDirectory() as folder:
        data = datasets.noaa_indices(cache=folder).dropna("time")
    return f"its indices end in {str(data.time.values[-1])[:7]}"


def _icdc() -> str:
    with tempfile.TemporaryDirectory() as folder:
        return f"its land mask has {int(icdc.ocean(icdc.mask(Path(folder))).sum())} ocean cells"


def _arco() -> str:
    with arco.Reader(boxes.NAMED["nino34"], range(_YEAR, _YEAR + 1)) as reader:
        fields = [transfer.retried(partial(reader.field, "sosstsst", y))[1] for y in (_YEAR, 2100)]
    spans = [" to ".join(str(date)[:7] for date in f["time"].values[[0, -1]]) for f in fields]
    return f"its stores cover {' and '.join(spans)}"


def _cds() -> str:
    with cds.connected() as client:
        job = cds.asked(lambda: client.submit(cds.DATASET, cds.request(_YEAR, range(1, 2))), _YEAR)
        status = cds.asked(lambda: job.status, _YEAR)
        cds.asked(job.delete, _YEAR)
    return f"a request for one month was {status}, and then withdrawn"


def run(folder: PathLike | None) -> bool:
    """Print a line for each part, and say whether all of them work."""
    print(f"enso-nlim {__version__}, Python {platform.python_version()}, {platform.platform()}")
    print(", ".join(map(_version, _PACKAGES.split())))
    proxies = [name for name in os.environ if name.lower().endswith("_proxy")]
    print("CDS token:", "found" if credentials.find() else "none")
    print("proxy settings:", ", ".join(proxies) or "none")
    parts: dict[str, Callable[[], str]] = {
        "cache": lambda: _cache(cache.folder(folder)),
        "indices": lambda: f"they end in {str(datasets.oras5_indices().time.values[-1])[:7]}",
        "NOAA": _noaa,
        "ICDC": _icdc,
        "ARCO": _arco,
        "CDS": _cds,
    }
    sound, login = True, credentials.find()
    for name, part in parts.items():
        try:
            line = f"ok: {part()}"
        except (OSError, ImportError, ValueError) as error:
            line, sound = f"FAILED: {for_command_line(error)}", False
        print(f"{name:8}", line.replace(login.token, "<token>") if login else line, flush=True)
    return sound
