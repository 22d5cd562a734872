"""Ready-made ENSO indices.

All but NOAA's are installed with the package pythonCRO, and need no network.
"""

from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

import xarray as xr

from ..errors import DownloadError
from . import cache
from .noaa import noaa_indices

__all__ = ["cesm_lens_indices", "cmip6_indices", "noaa_indices", "oras5_indices"]

_PUBLISHER_URL = "https://raw.githubusercontent.com/senclimate"
_XRO_FOLDER = "XRO/d8527a893ead86c656547617050514cf864a1ad2/data"
_OLD_CRO_FOLDER = "CRO/768466106f23/data"
_CRO_FOLDER_WITH_CESM = "CRO/01bd59cb8d968a0bfc84568c150e1820bd2be005/pyCRO/data"
_CRO_FOLDER = "CRO/a670eb5aa110b524de35ef9175d36d62613ad42f/pyCRO/data"


@dataclass(frozen=True)
class _PublishedFile:
    """A file of indices that pythonCRO installs, and that can be downloaded if that fails."""

    name: str
    sha256: str
    folders: tuple[str, ...]
    """Each "repository/commit/folder" of the publisher in which to look for the file."""


_ORAS5_FILE = _PublishedFile(
    name="XRO_indices_oras5.nc",
    sha256="3d0fc489a3286aea6c2c411a800bf3f684939c1cc455cddf0b65b652a7a589e9",
    folders=(_XRO_FOLDER, _OLD_CRO_FOLDER),
)
_CMIP6_FILE = _PublishedFile(
    name="CROdata_timeseries_CMIP6.nc",
    sha256="6736815c71bf3ccb9fed92538827b7d5b843ea83f82c25f34c5555d6f0100f7a",
    folders=(_CRO_FOLDER, _OLD_CRO_FOLDER),
)
_CESM_LENS_FILE = _PublishedFile(
    name="CESM1_LENS_ENSO_timeseries.nc",
    sha256="ce8fd31b22dabb71b0c2ac5563ba22770689da6fdeeeb5031ffab1da29f4a5ce",
    folders=(_CRO_FOLDER_WITH_CESM, _CRO_FOLDER),
)

_CLIMATE_MODES = {
    "NPMM": "North Pacific meridional mode",
    "SPMM": "South Pacific meridional mode",
    "IOB": "Indian Ocean basin mode",
    "IOD": "Indian Ocean dipole",
    "SIOD": "Southern Indian Ocean dipole",
    "TNA": "Tropical North Atlantic",
    "ATL3": "Atlantic Niño",
    "SASD": "South Atlantic subtropical dipole",
}
_VARIABLE_ATTRS = {
    "sst": {"long_name": "Niño3.4 SST anomaly (5°S–5°N, 170°W–120°W)", "units": "degC"},
    "d20": {"long_name": "20 °C isotherm depth anomaly (5°S–5°N, 120°E–80°W)", "units": "m"},
    **{
        name: {"long_name": f"{description} index", "units": "degC"}
        for name, description in _CLIMATE_MODES.items()
    },
}
_CRO_CREDIT = {
    "license": "CC-BY-4.0",
    "citation": "Indices prepared by the authors of pythonCRO (Community Recharge Oscillator).",
}


def oras5_indices(*, modes: bool = False) -> xr.Dataset:
    """Load monthly ORAS5 anomalies of Niño3.4 SST and equatorial Pacific D20, for 1979-2024.

    These are the detrended box anomalies that Zhao et al. (2024) published. They use the boxes of
    Lien and Ando (2025), but are not those authors' own series.

    Parameters
    ----------
    modes : bool, default False
        Whether to add the SST indices of eight other climate modes: ``NPMM``, ``SPMM``, ``IOB``,
        ``IOD``, ``SIOD``, ``TNA``, ``ATL3`` and ``SASD``. Their ``long_name`` spells them out.

    Returns
    -------
    xarray.Dataset
        The anomalies along ``time``: ``sst`` in °C, ``d20`` (the depth of the 20 °C isotherm) in
        metres, and any other modes in °C.

    Raises
    ------
    DownloadError
        If the installed file is missing or changed, and cannot be downloaded either.

    References
    ----------
    Zhao, S. et al. (2024). Explainable El Niño predictability from climate mode interactions.
    Nature, 630, 891-898. doi:10.1038/s41586-024-07534-6

    Zuo, H. et al. (2019). The ECMWF operational ensemble reanalysis-analysis system for ocean
    and sea ice: a description of the system and assessment. Ocean Science, 15, 779-808.
    doi:10.5194/os-15-779-2019

    Lien, J. and Ando, H. (2025). Beyond Gaussian assumptions: A nonlinear generalization of linear
    inverse modeling. arXiv:2503.24234.

    Examples
    --------
    >>> raw = en.datasets.oras5_indices()
    >>> list(raw), raw.sizes["time"]
    (['sst', 'd20'], 552)
    """
    new_names = {"Nino34": "sst", "WWV": "d20"}
    if modes:
        new_names |= {name: name for name in _CLIMATE_MODES}
    attrs = {
        "source": "published ORAS5 box anomalies (Zhao et al. 2024), not Lien & Ando's own series",
        "license": "CC-BY-4.0",
        "citation": "Zhao et al. (2024), Nature 630, 891-898. ORAS5: Zuo et al. (2019), "
        "doi:10.5194/os-15-779-2019; data doi:10.24381/cds.67e8eeb7.",
    }
    return _load(_ORAS5_FILE, new_names, attrs)


def cmip6_indices() -> xr.Dataset:
    """Load monthly anomalies of Niño3.4 SST and D20 in 48 CMIP6 historical runs, for 1900-2010.

    The authors of pythonCRO (the Community Recharge Oscillator) prepared these indices.

    Returns
    -------
    xarray.Dataset
        The anomalies ``sst`` in °C and ``d20`` in metres, along ``model`` and ``time``.

    Raises
    ------
    DownloadError
        If the installed file is missing or changed, and cannot be downloaded either.

    References
    ----------
    Eyring, V. et al. (2016). Overview of the Coupled Model Intercomparison Project Phase 6
    (CMIP6) experimental design and organization. Geoscientific Model Development, 9, 1937-1958.
    doi:10.5194/gmd-9-1937-2016

    Examples
    --------
    >>> en.datasets.cmip6_indices().sizes["model"]
    48
    """
    attrs = {"source": "CMIP6 historical runs, as box anomalies"} | _CRO_CREDIT
    return _load(_CMIP6_FILE, {"Nino34": "sst", "Hm": "d20"}, attrs)


def cesm_lens_indices() -> xr.Dataset:
    """Load monthly anomalies of Niño3.4 SST and D20 in the CESM1 Large Ensemble, for 1920-2100.

    There are 39 members. The authors of pythonCRO (the Community Recharge Oscillator) prepared
    these indices.

    Returns
    -------
    xarray.Dataset
        The anomalies ``sst`` in °C and ``d20`` in metres, along ``member`` and ``time``.

    Raises
    ------
    DownloadError
        If the installed file is missing or changed, and cannot be downloaded either.

    References
    ----------
    Kay, J. E. et al. (2015). The Community Earth System Model (CESM) Large Ensemble Project: A
    community resource for studying climate change in the presence of internal climate
    variability. Bulletin of the American Meteorological Society, 96, 1333-1349.
    doi:10.1175/BAMS-D-13-00255.1

    Examples
    --------
    >>> en.datasets.cesm_lens_indices().sizes["member"]
    39
    """
    attrs = {"source": "CESM1 Large Ensemble, as box anomalies"} | _CRO_CREDIT
    return _load(_CESM_LENS_FILE, {"Nino34": "sst", "WWV": "d20"}, attrs)


def _load(file: _PublishedFile, new_names: dict[str, str], attrs: dict[str, str]) -> xr.Dataset:
    """Load and rename the variables in `new_names`, and replace the file's attributes with ours."""
    path = _installed_copy(file) or _downloaded_copy(file)
    data = xr.load_dataset(path)[list(new_names)].rename(new_names).reset_coords(drop=True)
    data = data.astype(float).transpose(..., "time").drop_encoding()
    for name in data:
        data[name].attrs = _VARIABLE_ATTRS[str(name)] | {"cell_methods": "time: mean"}
    data.attrs = attrs
    return data


def _installed_copy(file: _PublishedFile) -> Path | None:
    """Return pythonCRO's copy of a file if it is intact, without importing that package."""
    try:
        distribution = metadata.distribution("pythonCRO")
    except metadata.PackageNotFoundError:
        return None
    path = Path(str(distribution.locate_file(f"pyCRO/data/{file.name}")))
    if path.is_file() and cache.sha256(path) == file.sha256:
        return path
    return None


def _downloaded_copy(file: _PublishedFile) -> Path:
    """Return the cache's copy of a file, from the first of its folders that delivers it."""
    for folder in file.folders:
        url = f"{_PUBLISHER_URL}/{folder}/{file.name}"
        try:
            return cache.download_with_known_hash(url, file.name, file.sha256)
        except DownloadError as error:
            failure = error
    raise DownloadError(
        f"pythonCRO's copy of {file.name} is missing or differs; run `pip install "
        f"--force-reinstall --no-deps pythonCRO==0.1.11`. The download failed too: {failure}"
    )
