"""The native fields from the Copernicus Climate Data Store, a year a request."""

from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from ...errors import DownloadError
from .. import cache
from . import credentials, layout
from .layout import Piece

DATASET = "reanalysis-oras5"
_TRIES = 3


def pieces(years: range, folder: Path) -> list[Piece]:
    def make(year: int, target: Path) -> None:
        url = f"{credentials.require().url}/retrieve/v1/processes/{DATASET}"
        layout.year_from_archive(
            url, partial(_retrieve, year), list(layout.VARIABLES), year, target
        )

    return [Piece(folder / f"oras5_{year}.nc", partial(make, year), 420) for year in years]


def _session(url: str) -> Any:
    """A session that keeps the token from any other host, whatever links or redirects say."""
    import requests

    class Guarded(requests.Session):
        patient = False

        def send(self, request: Any, **options: Any) -> Any:
            if urlsplit(request.url)[:2] != urlsplit(url)[:2]:
                request.headers.pop("PRIVATE-TOKEN", None)
            try:
                response = super().send(request, **options | {"timeout": cache.TIMEOUT})
            except requests.ConnectionError:
                if self.patient:
                    raise
                raise DownloadError(cache.unreachable(url)) from None
            self.patient = True  # Once the service has answered, the client may retry.
            return response

    return Guarded()


def _retrieve(year: int, url: str, output: str, _: Any = None) -> None:
    """A pooch downloader that has the real client queue the request."""
    import requests

    try:
        import cdsapi
    except ImportError:
        raise layout.needs("cds") from None
    login = credentials.require()
    request = {
        "product_type": [layout.product(year)],
        "vertical_resolution": "single_level",
        "variable": ["sea_surface_temperature", "depth_of_20_c_isotherm"],
        "year": [str(year)],
        "month": [f"{month:02d}" for month in range(1, 13)],
    }
    with _session(login.url) as session:
        try:
            # By default the client retries for 17 hours, which looks like a hang.
            client = cdsapi.Client(
                login.url, login.token, quiet=True, retry_max=_TRIES, sleep_max=2, session=session
            )
            results = client.retrieve(DATASET, request)
            location, size = results.location, results.content_length
        except (requests.RequestException, RuntimeError) as error:
            failure = _explained(error, year, login)
        else:
            cache.resuming(location, output)
            if Path(output).stat().st_size == size:
                return
            failure = cache.Transient(f"the CDS's archive for {year} is cut short or corrupt")
    raise failure  # Outside the handler, so that no chained request carries the token.


def _explained(error: Exception, year: int, login: credentials.Login) -> DownloadError:
    status = getattr(getattr(error, "response", None), "status_code", None)
    text = " ".join(str(error).replace(login.token, "<token>").split())
    if status == 401:
        return DownloadError(f"the CDS refused the token: {credentials.HOW}")
    if "licence" in text.lower():
        return DownloadError(credentials.LICENCE)
    if "cost limit" in text.lower() or "too large" in text.lower():
        return DownloadError(
            f'the request is too large for the CDS (cost limits exceeded): use source="arco", '
            f"or download {year} month by month and pass the folder as source"
        )
    if status == 429 or (status or 0) >= 500:
        return DownloadError(f"the CDS is busy ({status}): try later; finished years are kept")
    return DownloadError(f"the CDS did not deliver {year}: {text}")
