"""Local stand-ins for ICDC, ARCO, the CDS and NOAA.

They serve generated files that have the names, layouts and quirks of the real ones. Each of the
functions `icdc`, `arco`, `cds`, `storage` and `noaa` answers a request with a reply:
(status, body, headers). `Server` serves such a function on the loopback interface.
"""

import functools
import io
import json
import tarfile
import tempfile
import threading
import zipfile
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import enso_nlim as en

TOKEN = "a-token-for-tests"

NAMES = ("sosstsst", "so20chgt")
"""ORAS5's names for SST and D20."""

VALUE_OUTSIDE_BOX = 15
NETCDF_FILL_VALUE = 9.96921e36
FIRST_OPERATIONAL_YEAR = 2015
ICDC_GRID = {"lat": np.arange(-19.5, 20), "lon": np.arange(0.0, 360, 2)}


# The generated fields


def signal(name, year, month, member=0):
    """Return the value that a variable has throughout its index's box, and so its box mean."""
    wave = np.sin(year * 12 + month) + member
    return 27 + wave if name == "sosstsst" else 130 + 10 * wave


def is_land(lat, lon):
    """Return where the only land is. Part of it lies in the D20 box."""
    return (lon % 360 > 125) & (lon % 360 < 135) & (lat < 0)


def monthly_field(name, year, month, lat, lon, *, land_value, member=0):
    """Return one month of a variable: the signal in its box, and a constant elsewhere at sea."""
    west, east = (190, 240) if name == "sosstsst" else (120, 280)
    in_box = (np.abs(lat) <= 5) & (lon % 360 >= west) & (lon % 360 <= east)
    field = np.where(in_box, signal(name, year, month, member), VALUE_OUTSIDE_BOX)
    return np.where(is_land(lat, lon), land_value, field).astype("f4")


def _netcdf_bytes(data, **options):
    """Return the content of the NetCDF file that `data.to_netcdf` writes."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "file.nc")
        data.to_netcdf(path, **options)
        return path.read_bytes()


def _time_coordinate(year, month, units_suffix=""):
    """Return a monthly file's time: 0 from the month's middle, or since 1900 from 2019 on."""
    if year >= 2019:
        seconds = (pd.Timestamp(year, month, 16) - pd.Timestamp(1900, 1, 1)).total_seconds()
        return "time_counter", [seconds], {"units": "seconds since 1900-01-01 00:00:00"}
    units = f"seconds since {year}-{month:02d}-16 00:00:00{units_suffix}"
    return "time_counter", [0.0], {"units": units}


def native_file(name, year, month):
    """Return the name and the content of a monthly file as the CDS delivers it.

    Its grid is a coarse ORCA grid, with halo columns and a jump at the date line.
    """
    longitudes = (70 + 5.0 * np.arange(74) + 180) % 360 - 180
    lon, lat = np.meshgrid(longitudes, np.arange(-20, 21, 2.5))
    field = monthly_field(name, year, month, lat, lon, land_value=np.nan)
    if month % 2 == 1:  # The coordinates of land differ between files.
        land = is_land(lat, lon)
        lat = np.where(land, 0, lat)
        lon = np.where(land, 0, lon)
    coords = {
        "time_counter": _time_coordinate(year, month),
        "nav_lat": (("y", "x"), lat),
        "nav_lon": (("y", "x"), lon),
    }
    attrs = {"units": "C" if name == "sosstsst" else "m"}
    data = xr.Dataset({name: (("time_counter", "y", "x"), field[np.newaxis], attrs)}, coords)
    product = "CONS" if year < FIRST_OPERATIONAL_YEAR else "OPER"
    file_name = f"{name}_control_monthly_highres_2D_{year}{month:02d}_{product}_v0.1.nc"
    return file_name, _netcdf_bytes(data, encoding={name: {"_FillValue": NETCDF_FILL_VALUE}})


@functools.cache
def cds_archive(year, months=12):
    """Return a zip file of the first `months` months of both variables, latest month first."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name in NAMES:
            for month in range(months, 0, -1):
                file_name, content = native_file(name, year, month)
                archive.writestr(file_name, content)
    return buffer.getvalue()


@functools.cache
def icdc_file(path):
    """Return the file at a path of ICDC's server: the land mask, or a year's archive."""
    if path == "/LSM_r1x1/tmask2D_r1x1.nc":
        land = is_land(ICDC_GRID["lat"][:, None], ICDC_GRID["lon"])
        mask = xr.Dataset({"tmask": (("lat", "lon"), np.where(land, 0.0, 1.0))}, ICDC_GRID)
        return _netcdf_bytes(mask, format="NETCDF3_CLASSIC")

    _, name, member_folder, file_name = path.split("/")
    member = int(member_folder.removeprefix("opa"))
    year = int(file_name.removeprefix(f"{name}_ORAS5_1m_").removesuffix("_r1x1.tar.gz"))
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w:gz", compresslevel=0) as archive:
        for month in range(1, 13):
            content = icdc_monthly_file(name, year, month, member)
            entry = tarfile.TarInfo(f"{name}_ORAS5_1m_{year}{month:02d}_r1x1.nc")
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))
    return buffer.getvalue()


def icdc_monthly_file(name, year, month, member=0):
    """Return the content of a monthly file as ICDC delivers it, with zeros over land."""
    lat = ICDC_GRID["lat"][:, None]
    lon = ICDC_GRID["lon"]
    field = monthly_field(name, year, month, lat, lon, land_value=0, member=member)
    coords = ICDC_GRID | {"time_counter": _time_coordinate(year, month, " UTC")}
    data = xr.Dataset({name: (("time_counter", "lat", "lon"), field[np.newaxis])}, coords)
    return _netcdf_bytes(data, format="NETCDF3_CLASSIC")


def write_arco(
    folder, zarr_format, *, operational_start="2015", operational_months=29, shards=None
):
    """Write ARCO's two stores. The consolidated one covers 2012-2014."""
    times_of_product = {
        "consolidated": pd.date_range("2012", periods=36, freq="MS"),
        "operational": pd.date_range(operational_start, periods=operational_months, freq="MS"),
    }
    for product, time in times_of_product.items():
        _arco_fields(time).to_zarr(
            folder / product / "geoChunked.zarr",
            zarr_format=zarr_format,
            consolidated=True,
            mode="w",
            encoding={name: {"chunks": (20, 11, 24), "shards": shards} for name in NAMES},
        )


def _arco_fields(time):
    """Return both variables on a regular grid whose longitudes start at the date line."""
    lat = np.arange(-40, 41, 2.5)
    lon = np.arange(-180, 180, 2.5)
    data = xr.Dataset(coords={"time": time, "latitude": lat, "longitude": lon})
    for name in NAMES:
        months = [
            monthly_field(name, date.year, date.month, lat[:, None], lon, land_value=np.nan)
            for date in time
        ]
        data[name] = (("time", "latitude", "longitude"), np.array(months))
    return data


# The server


def no_fault(request, body):
    return None


class Server(ThreadingHTTPServer):
    """An HTTP server on the loopback interface, which runs until `stop` is called.

    ``answer(request)`` gives the reply, whose body is bytes or else is sent as JSON. A test may
    set ``fault(request, body)``, which gives another reply to send instead, or None. A status of
    None in that reply keeps the original status. `seen` lists the path and the headers of each
    request. With an SSL context as `tls`, it speaks HTTPS. It hangs up on the next `drops`
    connections before any word.
    """

    def __init__(self, answer, tls=None):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.tls = tls
        self.drops = 0
        self.answer = answer
        self.fault = no_fault
        self.seen = []
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self.server_port}"
        options = {"poll_interval": 0.01}
        threading.Thread(target=self.serve_forever, kwargs=options, daemon=True).start()

    def finish_request(self, connection, address):
        if self.drops:
            self.drops -= 1
            connection.recv(65536)
        elif self.tls:
            with suppress(OSError), self.tls.wrap_socket(connection, server_side=True) as secure:
                super().finish_request(secure, address)
        else:
            super().finish_request(connection, address)

    def stop(self):
        self.shutdown()
        self.server_close()


def _part_of(body, wanted):
    """Return the status, the body and the header that answer a Range such as "bytes=5-"."""
    first, last = wanted.removeprefix("bytes=").split("-")
    start = int(first) if first else len(body) - int(last)
    stop = int(last) + 1 if first and last else len(body)
    if start >= len(body):
        return 416, b"", {}
    return 206, body[start:stop], {"Content-Range": f"bytes {start}-{stop - 1}/{len(body)}"}


class _Handler(BaseHTTPRequestHandler):
    def reply(self):
        """Record the request, and send the server's answer or its fault."""
        self.server.seen.append((self.path, dict(self.headers)))
        self.body = self.rfile.read(int(self.headers.get("Content-Length", 0)))

        status, body, headers = self.server.answer(self)
        if status == 200 and "Range" in self.headers:
            status, body, content_range = _part_of(body, self.headers["Range"])
            headers = headers | content_range
        faulty_reply = self.server.fault(self, body)
        if faulty_reply:
            faulty_status, body, headers = faulty_reply
            status = faulty_status or status

        if not isinstance(body, bytes):
            body = json.dumps(body).encode()
        self.send_response(status)
        for name, value in ({"Content-Length": len(body)} | headers).items():
            if value is not None:
                self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    do_GET = reply
    do_POST = reply
    do_DELETE = reply

    def log_message(self, *_):
        pass


# The services' answers


def noaa_series(name):
    """Return one of ORAS5's indices, standardised and repeated, from 1982 to last month."""
    series = en.datasets.oras5_indices(modes=True)[name]
    months = pd.period_range("1982-01", pd.Period.now("M") - 1)
    scale = 1 if name == "sst" else series.std()
    return pd.Series(np.resize(series / scale, len(months)), months)


def _months_down(heading, *columns):
    rows = pd.concat(columns, axis=1).iterrows()
    lines = [f"{m.year}{m.month:4}" + "".join(f"{v:9.2f}" for v in row) for m, row in rows]
    return "\n".join([heading, *lines, ""])


def _months_across(title, series):
    """Return a table with a row for each year, which runs on into the future as NOAA's do."""
    values = np.append(series, np.full(24 - len(series) % 12, -999.9)).reshape(-1, 12)
    rows = [f"{1982 + k}" + "".join(f"{v:6.1f}" for v in row) for k, row in enumerate(values)]
    heading = "YEAR   JAN   FEB   MAR   APR   MAY   JUN   JUL   AUG   SEP   OCT   NOV   DEC"
    return "\n".join(["AN INDEX OF THE ATMOSPHERE", f"{title:>30}", "", heading, *rows, ""])


def noaa(request):
    """Serve ORAS5's indices in the layouts of NOAA's tables, with other modes for most columns.

    The heat content ends a month before the others.
    """
    name = Path(request.path).name
    if name == "sstoi.indices":
        heading = "YR MON" + "".join(f"  NINO{box}    ANOM" for box in ("1+2", "3", "4", "3.4"))
        boxes = [noaa_series(mode) for mode in ("SPMM", "TNA", "NPMM", "sst")]
        text = _months_down(heading, *(mean + box for box in boxes for mean in (27, 0)))
    elif name == "heat_content_index.txt":
        heading = "Upper ocean heat\nYR    MON   130E-80W   160E-80W   180W-100W"
        text = _months_down(heading, *(noaa_series(mode)[:-1] for mode in ("d20", "d20", "IOB")))
    elif name == "Rnino34.ascii.txt":
        text = _months_down("YR   MTH   ANOM", noaa_series("sst") - 0.3)
    elif name == "soi":
        soi = noaa_series("IOD")
        text = _months_across("ANOMALY", 2 * soi) + _months_across("STANDARDIZED    DATA", soi)
    elif name == "olr":
        olr = noaa_series("ATL3")
        tables = {"ORIGINAL    DATA": 40 + 15 * olr, "ANOMALY": 15 * olr, "STANDARDIZED": olr}
        text = "".join(_months_across(title, series) for title, series in tables.items())
    else:
        return 404, b"", {}
    return 200, text.encode(), {}


def icdc(request):
    return 200, icdc_file(request.path), {}


def arco(folder, request):
    """Serve the Zarr stores in a folder to a client that has the token."""
    if request.headers.get("Authorization") != f"Bearer {TOKEN}":
        return 401, b"", {}
    path = folder / request.path.lstrip("/")
    if not path.is_file():
        return 404, b"", {}
    return 200, path.read_bytes(), {}


def storage(request):
    """Serve the result of a CDS job, from a host of its own. The path is the year."""
    year = int(request.path.strip("/"))
    return 200, cds_archive(year), {}


def cds(storage_url, request):
    """Serve the API of the CDS. A job's ID is its year, and it succeeds at once."""
    jobs_url = f"{request.server.url}/api/retrieve/v1/jobs"
    path, _, _ = request.path.partition("?")
    *parents, endpoint = path.split("/")
    if endpoint == "messages":
        return 200, {"messages": []}, {}
    if request.headers.get("PRIVATE-TOKEN") != TOKEN:
        return 401, {"title": "authentication required"}, {}
    if endpoint == "reanalysis-oras5":
        return 200, {"id": endpoint}, {}
    if endpoint == "execution":
        return _accept_job(json.loads(request.body)["inputs"], jobs_url)
    if endpoint == "results":
        year = int(parents[-1])
        asset = {
            "href": f"{storage_url}/{year}",
            "file:size": len(cds_archive(year)),
            "type": "application/zip",
        }
        return 200, {"asset": {"value": asset}}, {}
    links = [{"rel": "results", "href": f"{jobs_url}/{endpoint}/results"}]
    return 200, {"jobID": endpoint, "status": "successful", "links": links}, {}


def _accept_job(inputs, jobs_url):
    """Reply to a new request, which must name the product that covers its year."""
    (year,) = inputs["year"]
    product = "consolidated" if int(year) < FIRST_OPERATIONAL_YEAR else "operational"
    if inputs["product_type"] != [product]:
        return 400, {"title": "invalid request"}, {}
    links = [{"rel": "monitor", "href": f"{jobs_url}/{year}"}]
    return 201, {"jobID": year, "status": "accepted", "links": links}, {}
