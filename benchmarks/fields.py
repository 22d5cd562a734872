"""EOFs of monthly global 0.25° data, on dask: python benchmarks/fields.py [YEARS]

For the default of forty years it writes 2 GB of generated files to a temporary folder, and the EOFs
take as much again there.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import xarray as xr
from timing import in_fresh_process
from tqdm import trange

import enso_nlim as en


def generate(folder, years):
    lat = xr.DataArray(values := np.arange(-89.875, 90, 0.25), {"lat": values})
    lon = xr.DataArray(values := np.arange(0.125, 360, 0.25), {"lon": values})
    land = np.sin(np.radians(3 * lon)) * np.cos(np.radians(4 * lat)) > 0.6
    tongue = np.exp(-((lat / 10) ** 2 + ((lon - 220) / 50) ** 2)).where(~land).astype("f4")
    months = xr.date_range("1979", periods=12 * years, freq="MS", use_cftime=True)
    repeated = np.resize(en.datasets.oras5_indices().sst.values, len(months))
    index, rng = xr.DataArray(repeated, {"time": months}), np.random.default_rng(0)
    for year in trange(years, desc="writing", leave=False):
        field = 20 + index[12 * year : 12 * year + 12].astype("f4") * tongue
        field += 0.3 * rng.standard_normal(field.shape, "f4")
        field.assign_attrs(units="degC").rename("sst").to_netcdf(folder / f"{year}.nc")
    return repeated


def work(folder):
    began, sst = time.perf_counter(), en.open_fields(folder).sst
    steps = en.Preprocessor.learn(sst, eofs=10, zscore=False, smooth=None)
    x = steps.apply(sst)
    forecast = x.nlim.fit("white-lim", method="integral").forecast(x, init=x.time[-1], leads=12)
    steps.undo(forecast).to_netcdf(folder / "forecast.out")
    return time.perf_counter() - began, x.values[:, 0]


def main():
    with tempfile.TemporaryDirectory() as folder:
        index = generate(Path(folder), int(sys.argv[1]) if len(sys.argv) > 1 else 40)
        (seconds, leading), memory = in_fresh_process(work, Path(folder))
    print(f"learn, apply, fit, and twelve maps written: {seconds:.0f} s, {memory:.0f} MB at most")
    print(f"the leading score correlates {np.corrcoef(index, leading)[0, 1]:.4f} with the truth")


if __name__ == "__main__":
    main()
