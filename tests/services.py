"""Loopback stand-ins for ICDC, ARCO, the CDS and NOAA: generated files, with their quirks."""

import functools
import io
import json
import tarfile
import tempfile
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import enso_nlim as en

TOKEN = "a-token-for-tests"
NAMES = ("sosstsst", "so20chgt")


def signal(name, year, month, member=0):
    """The value in each index's box."""
    wave = np.sin(year * 12 + month) + member
    return 27 + wave if name == "sosstsst" else 130 + 10 * wave


def is_land(lat, lon):
    return (lon % 360 < 135) & (lon % 360 > 125) & (lat < 0)


def values(name, year, month, lat, lon, land, member=0):
    west, east = (190, 240) if name == "sosstsst" else (120, 280)
    inside = (np.abs(lat) <= 5) & (lon % 360 >= west) & (lon % 360 <= east)
    field = np.where(inside, signal(name, year, month, member), 15)
    return np.where(is_land(lat, lon), land, field).astype("f4")


def _bytes(data, **options):
    with tempfile.TemporaryDirectory() as folder:
        data.to_netcdf(Path(folder, "file.nc"), **options)
        return Path(folder, "file.nc").read_bytes()


def _clock(year, month, suffix=""):
    if year >= 2019:
        seconds = (pd.Timestamp(year, month, 16) - pd.Timestamp(1900, 1, 1)).total_seconds()
        return "time_counter", [seconds], {"units": "seconds since 1900-01-01 00:00:00"}
    return "time_counter", [0.0], {"units": f"seconds since {year}-{month:02d}-16 00:00:00{suffix}"}


def native(name, year, month):
    """A coarse ORCA grid, with halo columns and a jump at the date line."""
    lon, lat = np.meshgrid((70 + 5.0 * np.arange(74) + 180) % 360 - 180, np.arange(-20, 21, 2.5))
    field = values(name, year, month, lat, lon, np.nan)[None]
    if month % 2:  # The coordinates of land differ between files.
        lat, lon = (np.where(is_land(lat, lon), 0, v) for v in (lat, lon))
    coords = {
        "time_counter": _clock(year, month),
        "nav_lat": (("y", "x"), lat),
        "nav_lon": (("y", "x"), lon),
    }
    units = {"units": "C" if name == "sosstsst" else "m"}
    data = xr.Dataset({name: (("time_counter", "y", "x"), field, units)}, coords)
    product = "CONS" if year < 2015 else "OPER"
    file = f"{name}_control_monthly_highres_2D_{year}{month:02d}_{product}_v0.1.nc"
    return file, _bytes(data, encoding={name: {"_FillValue": 9.96921e36}})


@functools.cache
def cds_archive(year, months=12):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name in NAMES:
            for month in range(months, 0, -1):
                archive.writestr(*native(name, year, month))
    return buffer.getvalue()


ICDC_GRID = {"lat": np.arange(-19.5, 20), "lon": np.arange(0.0, 360, 2)}


@functools.cache
def icdc_file(path):
    lat, lon = ICDC_GRID["lat"][:, None], ICDC_GRID["lon"]
    if path == "/LSM_r1x1/tmask2D_r1x1.nc":
        mask = xr.Dataset({"tmask": (("lat", "lon"), 1.0 - is_land(lat, lon))}, ICDC_GRID)
        return _bytes(mask, format="NETCDF3_CLASSIC")
    _, name, member, file = path.split("/")
    year = int(file.removeprefix(f"{name}_ORAS5_1m_").removesuffix("_r1x1.tar.gz"))
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w:gz", compresslevel=0) as archive:
        for month in range(1, 13):
            field = values(name, year, month, lat, lon, 0, int(member[-1]))[None]
            coords = ICDC_GRID | {"time_counter": _clock(year, month, " UTC")}
            data = xr.Dataset({name: (("time_counter", "lat", "lon"), field)}, coords)
            content = _bytes(data, format="NETCDF3_CLASSIC")
            entry = tarfile.TarInfo(f"{name}_ORAS5_1m_{year}{month:02d}_r1x1.nc")
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))
    return buffer.getvalue()


def write_arco(folder, version, recent=("2015", 29)):
    lat, lon = np.arange(-40, 41, 2.5), np.arange(-180, 180, 2.5)
    for product, first, months in (("consolidated", "2012", 36), ("operational", *recent)):
        time = pd.date_range(first, periods=months, freq="MS")
        fields = {
            name: [values(name, t.year, t.month, lat[:, None], lon, np.nan) for t in time]
            for name in NAMES
        }
        dims = ("time", "latitude", "longitude")
        data = xr.Dataset(
            {k: (dims, np.array(v)) for k, v in fields.items()},
            dict(zip(dims, (time, lat, lon), strict=True)),
        )
        encoding = {name: {"chunks": (20, 11, 24)} for name in NAMES}
        data.to_zarr(
            folder / product / "geoChunked.zarr",
            zarr_format=version,
            consolidated=True,
            mode="w",
            encoding=encoding,
        )


class Server(ThreadingHTTPServer):
    """`answer(request)` gives (status, body, headers); `fault(request, body)` may replace that."""

    def __init__(self, answer):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.answer, self.fault, self.seen = answer, lambda request, body: None, []
        self.url = f"http://127.0.0.1:{self.server_port}"
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def stop(self):
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.seen.append((self.path, dict(self.headers)))
        self.body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        status, body, headers = self.server.answer(self)
        if status == 200 and "Range" in self.headers:
            status, body = 206, body[int(self.headers["Range"][6:-1]) :]
        status, body, headers = self.server.fault(self, body) or (status, body, headers)
        body = body if isinstance(body, bytes) else json.dumps(body).encode()
        self.send_response(status or (206 if "Range" in self.headers else 200))
        for name, value in ({"Content-Length": len(body)} | headers).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    do_POST = do_DELETE = do_GET

    def log_message(self, *_):
        pass


def noaa(request):
    """ORAS5's indices in NOAA's layouts. The SSTs end last month, and the heat a month before."""
    raw, months = en.datasets.oras5_indices(), pd.period_range("1982-01", pd.Period.now("M") - 1)
    sst, heat = (np.resize(series, len(months)) for series in (raw.sst, raw.d20 / 12))
    if request.path.endswith("sstoi.indices"):
        head = "YR MON" + "".join(f"  NINO{box}    ANOM" for box in ("1+2", "3", "4", "3.4"))
        cells = [f"{27 + value:8.2f}{value:8.2f}" * 4 for value in sst]
    else:
        head = "Upper ocean heat\nYR    MON   130E-80W   160E-80W   180W-100W"
        cells = [f"{value:9.2f}" * 3 for value in heat[:-1]]
    rows = [f"{month.year}{month.month:4}{row}" for month, row in zip(months, cells, strict=False)]
    return 200, "\n".join([head, *rows, ""]).encode(), {}


def icdc(request):
    return 200, icdc_file(request.path), {}


def arco(folder, request):
    if request.headers.get("Authorization") != f"Bearer {TOKEN}":
        return 401, b"", {}
    path = folder / request.path.lstrip("/")
    return (200, path.read_bytes(), {}) if path.is_file() else (404, b"", {})


def storage(request):
    return 200, cds_archive(int(request.path.strip("/"))), {}


def cds(storage_url, request):
    base, parts = f"{request.server.url}/api", request.path.split("?")[0].split("/")
    if parts[-1] == "messages":
        return 200, {"messages": []}, {}
    if request.headers.get("PRIVATE-TOKEN") != TOKEN:
        return 401, {"title": "authentication required"}, {}
    if parts[-1] == "reanalysis-oras5":
        return 200, {"id": parts[-1]}, {}
    if parts[-1] == "execution":
        inputs = json.loads(request.body)["inputs"]
        (year,) = inputs["year"]
        if inputs["product_type"] != ["consolidated" if int(year) < 2015 else "operational"]:
            return 400, {"title": "invalid request"}, {}
        links = [{"rel": "monitor", "href": f"{base}/retrieve/v1/jobs/{year}"}]
        return 201, {"jobID": year, "status": "accepted", "links": links}, {}
    if parts[-1] == "results":
        size = len(cds_archive(int(parts[-2])))
        asset = {"href": f"{storage_url}/{parts[-2]}", "file:size": size, "type": "application/zip"}
        return 200, {"asset": {"value": asset}}, {}
    links = [{"rel": "results", "href": f"{base}/retrieve/v1/jobs/{parts[-1]}/results"}]
    return 200, {"jobID": parts[-1], "status": "successful", "links": links}, {}
