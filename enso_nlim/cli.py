"""Define the command line: ``enso-nlim`` and its commands."""

import argparse
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from tqdm import tqdm

from . import limits
from .data import cache, noaa, oras5
from .errors import DivergenceError
from .numerics.estimators import ESTIMATORS
from .prepare.preprocess.functions import preprocess
from .study import advice, check, inputs, report
from .study.outlook import command as outlook
from .study.outlook.indices import RELATIVE, Column
from .study.outlook.method import Method
from .version import __version__

_PAPER_SMOOTHING = 3
"""The length of the paper's running mean, in months."""
_EXPECTED_ERRORS = (ValueError, OSError, ImportError, LookupError, DivergenceError)
"""These are reported in one line, without a traceback."""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    args = _make_parser().parse_args(arguments)
    if hasattr(sys.stdout, "reconfigure"):  # A console that lacks γ must not lose the results.
        sys.stdout.reconfigure(errors="backslashreplace")
    commands = {"fit": _fit, "forecast": _forecast, "fetch": _fetch, "check": _check}
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            _check_counts(args)
            return commands[args.command](args)
        except _EXPECTED_ERRORS as error:
            print(f"enso-nlim: error: {advice.for_command_line(error)}", file=sys.stderr)
            return 1


def _check_counts(args: argparse.Namespace) -> None:
    """Refuse a count that is past its limit, before anything is read, downloaded or fitted."""
    for name, value in vars(args).items():
        if name in limits.LARGEST_COUNT:
            limits.require_count(f"--{name}", value, limits.LARGEST_COUNT[name])


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    """Print a warning without its place in the code, and without breaking a progress bar."""
    tqdm.write(f"warning: {advice.for_command_line(message)}", file=sys.stderr)


def _fit(args: argparse.Namespace) -> int:
    """Run ``enso-nlim fit``."""
    if args.files:
        data = inputs.from_files(_checked_files(args), args.columns, **_file_options(args))
        data = inputs.select_years(data, args.years)
    elif args.columns:
        raise ValueError("--columns chooses among the columns of FILE")
    else:
        data = inputs.from_oras5(args.source, args.years, member=args.member, cache=args.cache)
    description = inputs.describe(data)
    print(description, flush=True)

    x = data if args.no_preprocess else preprocess(data, smooth=args.smooth)
    preprocessed_as_in_paper = not args.no_preprocess and args.smooth == _PAPER_SMOOTHING
    report.run(
        x,
        args.out,
        description,
        compare=preprocessed_as_in_paper and not args.files,
        method=args.method,
        gamma=args.gamma,
        seed=args.seed,
    )
    return 0


def _forecast(args: argparse.Namespace) -> int:
    """Run ``enso-nlim forecast``."""
    saved = None if args.model is None else Method.open(args.model)
    if args.files:
        series = inputs.series_of_files(_checked_files(args), **_file_options(args))
        columns = [Column(name, one.values, one.file_name) for name, one in series.items()]
        source = ", ".join(dict.fromkeys(column.file_name for column in columns))
    else:
        data = inputs.ready_made(args.source, _names_to_load(args, saved), args.cache)
        columns = [Column(str(name), values) for name, values in data.items()]
        source = data.attrs["source"]

    is_installed = not (args.files or args.source)
    if is_installed and not args.init:
        last_month = str(data.time.values[-1])[:7]
        print(
            f"The installed indices end in {last_month}, so this forecast starts there and not "
            "today. For the coming seasons, pass --source noaa."
        )
    request = outlook.Request(
        out=args.out,
        index=args.index,
        columns=args.columns,
        init=args.init,
        leads=args.leads,
        members=args.members,
        seed=args.seed,
        is_detrended=is_installed,
    )
    outlook.run(columns, source, request, saved)
    return 0


def _names_to_load(args: argparse.Namespace, saved: Method | None) -> list[str]:
    """Return the names of the ready-made indices that a forecast will use."""
    if saved is not None:
        return list(saved.model.variables)
    names = list(args.columns or noaa.FOR_FORECASTS)
    if args.index == RELATIVE and not args.columns:
        names.remove("sst")  # The two differ only by the mean of the tropics.
    return [args.index, *names] if args.index else names


def _fetch(args: argparse.Namespace) -> int:
    """Run ``enso-nlim fetch``."""
    first, last = args.years or inputs.PAPER_YEARS
    options = {name: getattr(args, name) for name in ("source", "member", "cache", "keep_unsound")}
    fields = oras5.load(first, last, **options)
    print(f"{fields.attrs['source']}, {first}-{last}, is in {cache.folder(args.cache)}")
    return 0


def _check(args: argparse.Namespace) -> int:
    """Run ``enso-nlim check``."""
    all_passed = check.run(args.cache)
    return 0 if all_passed else 1


def _checked_files(args: argparse.Namespace) -> list[str]:
    if args.source:
        raise ValueError("give files or --source, not both")
    return list(args.files)


def _file_options(args: argparse.Namespace) -> dict[str, Any]:
    """Return the options that say how to read files."""
    names = ("sst", "d20", "dayfirst", "decimal", "missing", "encoding")
    return {name: getattr(args, name) for name in names}


def _make_parser() -> argparse.ArgumentParser:
    """Return the parser of all four commands."""
    parser = argparse.ArgumentParser(
        prog="enso-nlim", description="Stochastic inverse models of ENSO."
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)

    fit = commands.add_parser(
        "fit", help="fit the four models; write figures, tables and models.nc"
    )
    _add_file_arguments(fit, default_folder="figures")
    _add_fit_arguments(fit)
    _add_oras5_arguments(fit)
    _add_cache_argument(fit)

    forecast = commands.add_parser(
        "forecast", help="write a plume, chances by season, and their skill"
    )
    _add_file_arguments(forecast, default_folder="forecast")
    _add_forecast_arguments(forecast)
    _add_cache_argument(forecast)

    fetch = commands.add_parser("fetch", help="download ORAS5 fields into the cache")
    fetch.add_argument(
        "--source", choices=oras5.loading.SOURCES, default="auto", help="default: auto"
    )
    _add_oras5_arguments(fetch)
    fetch.add_argument(
        "--keep-unsound", action="store_true", help="keep files with gaps or impossible values"
    )
    _add_cache_argument(fetch)

    check_command = commands.add_parser(
        "check", help="try each source; print versions and the cache"
    )
    _add_cache_argument(check_command)
    return parser


def _add_file_arguments(command: argparse.ArgumentParser, default_folder: str) -> None:
    """Add what ``fit`` and ``forecast`` share: the inputs, how to read them, and the output."""
    add = command.add_argument
    add(
        "files",
        nargs="*",
        metavar="FILE",
        help="index tables, or gridded NetCDF or Zarr (default: ORAS5 indices)",
    )
    add(
        "--out",
        type=Path,
        default=Path(default_folder),
        metavar="DIR",
        help=f"default: {default_folder}",
    )
    add(
        "--columns",
        nargs="+",
        metavar="NAME",
        help="the columns to use, in this order (default: all)",
    )
    add("--seed", type=int, default=0, help="for the simulations (default: 0)")
    add("--sst", metavar="NAME", help="the gridded SST, if its name is unusual")
    add("--d20", metavar="NAME", help="the gridded D20 or 3-D temperature, likewise")
    add("--dayfirst", action=argparse.BooleanOptionalAction, help="how to read 01/02/1997")
    add("--decimal", choices=[".", ","], metavar="MARK", help="how to read 1,234")
    add("--missing", type=float, nargs="+", default=(), metavar="CODE", help="codes for gaps")
    add("--encoding", help="of text files (default: detected)")


def _add_fit_arguments(command: argparse.ArgumentParser) -> None:
    """Add the options that only ``fit`` has."""
    add = command.add_argument
    add(
        "--source", help="compute the indices from ORAS5 fields: auto, icdc, arco, cds, or a folder"
    )
    # The command fits all four kinds, so it offers only the methods that can.
    methods = [name for name, method in ESTIMATORS.items() if method.general_method() is method]
    add(
        "--method",
        choices=methods,
        default="forward",
        help="default: forward, the paper's; means allows for time averaging",
    )
    add("--gamma", type=float, help="the noise's correlation time, in years (default: selected)")
    add(
        "--smooth",
        type=int,
        default=_PAPER_SMOOTHING,
        metavar="MONTHS",
        help=f"of the running mean (default: {_PAPER_SMOOTHING})",
    )
    add("--no-preprocess", action="store_true", help="fit the series as they are")


def _add_forecast_arguments(command: argparse.ArgumentParser) -> None:
    """Add the options that only ``forecast`` has."""
    add = command.add_argument
    add("--source", choices=["noaa"], help="download NOAA's current indices")
    add(
        "--init", metavar="YYYY-MM", help="the last observed month (default: the last complete one)"
    )
    add(
        "--index",
        metavar="NAME",
        help="the column to forecast, or 'relative' for the relative Niño3.4 (default: Niño3.4)",
    )
    add("--model", type=Path, metavar="DIR", help="use the model that an earlier forecast saved")
    add("--leads", type=int, default=12, metavar="MONTHS", help="default: 12")
    add("--members", type=int, default=2000, help="default: 2000")


def _add_oras5_arguments(command: argparse.ArgumentParser) -> None:
    """Add what ``fit`` and ``fetch`` share: the years, and the member of ORAS5."""
    command.add_argument(
        "--years",
        type=int,
        nargs=2,
        metavar=("FIRST", "LAST"),
        help="default: 1979 2021, or all of FILE",
    )
    command.add_argument("--member", type=int, default=0, help="ICDC's member, 0 to 4")


def _add_cache_argument(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--cache", metavar="DIR", help="default: $ENSO_NLIM_CACHE, or the system's cache folder"
    )
