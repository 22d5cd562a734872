"""A box mean of 516 native ORAS5 months, against xarray's usual way: python benchmarks/regions.py

It writes 9 GB of generated files to a temporary folder.
"""

import os
import tempfile
import time
from pathlib import Path

import numpy as np
import xarray as xr
from timing import in_fresh_process
from tqdm import trange

import enso_nlim as en

MONTHS = 516


def generate(folder):
    lon = (72.75 + 0.25 * np.arange(1442) + 180) % 360 - 180
    lat = np.degrees(np.arcsin(np.tanh(np.radians(0.25 * (np.arange(1021) - 498)))))
    lon, lat = (v.astype("f4") for v in np.meshgrid(lon, lat))
    pattern = np.random.default_rng(0).normal(27, 1, lat.shape).astype("f4")
    pattern[::7, ::5] = np.nan
    for month in trange(MONTHS, desc="writing", leave=False):
        date = f"{1979 + month // 12}-{month % 12 + 1:02d}"
        clock = ("time_counter", [0.0], {"units": f"seconds since {date}-16 00:00:00"})
        coords = {"time_counter": clock, "nav_lat": (("y", "x"), lat), "nav_lon": (("y", "x"), lon)}
        field = (("time_counter", "y", "x"), pattern[None] + np.float32(np.sin(month)))
        xr.Dataset({"sosstsst": field}, coords).to_netcdf(folder / f"{date}.nc")


def ours(folder):
    began = time.perf_counter()
    values = en.region_mean(en.open_fields(folder), "nino34").sosstsst.values
    return time.perf_counter() - began, values


def usual(folder):
    """With the options that xarray's manual recommends for speed."""
    began = time.perf_counter()
    options = {"coords": "minimal", "data_vars": "minimal", "compat": "override"}
    field = xr.open_mfdataset(f"{folder}/*.nc", **options).sosstsst
    inside = (abs(field.nav_lat) <= 5) & (field.nav_lon >= -170) & (field.nav_lon <= -120)
    weights = np.cos(np.radians(field.nav_lat))
    values = field.where(inside).weighted(weights).mean(["y", "x"]).values
    return time.perf_counter() - began, values


def main():
    with tempfile.TemporaryDirectory() as folder:
        generate(Path(folder))
        os.sync()  # Or whichever runs first competes with the disk.
        (seconds, values), memory = in_fresh_process(ours, folder)
        (others, expected), other_memory = in_fresh_process(usual, folder)
    print(
        f"enso_nlim {seconds:.1f} s, {memory:.0f} MB; xarray {others:.1f} s, {other_memory:.0f} MB"
    )
    difference = abs(values - expected).max()
    print(f"{others / seconds:.1f} times as fast; largest difference {difference:.1e} °C")


if __name__ == "__main__":
    main()
