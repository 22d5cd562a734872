"""From gridded fields to maps: a forecast, the ENSO mode, its precursor, the trend, and skill.

python recipes/fields.py FILE ... --eofs sst=10 ssh=6

The first field that is named must be an SST that covers the equatorial Pacific.
"""

import sys
import warnings

import numpy as np
from common import Job
from tqdm import tqdm

import enso_nlim as en
from enso_nlim.data.fields import group_by_grid
from enso_nlim.data.files import expand
from enso_nlim.data.netcdf import read_header
from enso_nlim.plots import style, text

SHRINK = {"cross": 0.03, "harmonics": 0.06, "quadratic": 0.7}
"""The rule of fit("auto"), for 40 years of ENSO and ten products."""
MODELS = {
    "LIM (Penland's)": ("white-lim", {"method": "logm"}),
    "LIM, shrunk": ("white-lim", {"method": "integral", "shrink": SHRINK}),
    "with seasons": ("white-lim", {"method": "integral", "shrink": SHRINK, "seasonal": 1}),
    "with seasons and products": (
        "white-nlim",
        {"method": "integral", "shrink": SHRINK, "seasonal": 1},
    ),
}
LEADS = [3, 6, 9, 12]
WARM_POOL = en.Region(130, 170, -10, 10)


def options(parser):
    parser.add_argument("files", nargs="+", metavar="FILE", help="monthly NetCDF or Zarr")
    parser.add_argument("--eofs", nargs="+", default=["sst=10"], metavar="FIELD=N")
    parser.add_argument(
        "--init", metavar="YYYY-MM", help="of the forecast (default: the last month)"
    )


def scores(fields, preprocessing, sst, folds):
    """Each model's Niño3.4 skill and gain on the one before, and the seasonal LIM's maps."""
    rows, before, maps = [], None, None
    for name, (kind, fit) in tqdm(MODELS.items(), desc="hindcasts"):
        runs = en.hindcast(
            fields, kind, folds=folds, gap=18, leads=12, preprocessing=preprocessing, fit=fit
        )
        runs = runs.sel(lead=LEADS)
        index = en.region_mean(runs.sel(variable=sst), "nino34").compute()
        found = en.skill(index).correlation.sel(source="model")
        rows.append({"model": name} | {f"{k} months": found.sel(lead=k).item() for k in LEADS})
        if before is not None:
            gain = en.skill(index, versus=before, mean_over="lead", samples=1000).sel(
                source="model"
            )
            low, high = gain.correlation_bounds.values
            rows[-1] |= {"gain": gain.correlation.item(), "from": low, "to": high}
        if name == "with seasons":
            maps = en.skill(runs.sel(lead=[6, 12])).correlation.sel(source="model")
        before = index
    return rows, maps


def trend_apart_from_enso(fields, preprocessing, sst):
    """Draw the least damped mode of scores that keep their trend, and the sum of the others."""
    steps = en.Preprocessor.learn(fields, **preprocessing | {"detrend": None})
    x = steps.apply(fields)
    model = x.nlim.fit("white-lim", method="logm")
    rates = model.modes().growth_rate
    is_slowest = rates == rates[0]  # An oscillation would be two modes.
    parts = model.components(x)
    slowest = steps.undo(parts.sel(mode=is_slowest).sum("mode"), to="patterns")[sst]
    others = steps.undo(parts.sel(mode=~is_slowest).sum("mode"), to="patterns")[sst]

    figure, axes = style.make_panels(4, 2, (5.5, 2.6))
    quarter = len(x) // 4
    change = slowest[-quarter:].mean("time") - slowest[:quarter].mean("time")
    en.plots.maps(change.assign_attrs(slowest.attrs), ax=axes[0])
    axes[0].set_title("least damped mode: last quarter of the record less the first", size="medium")
    indices = [en.region_mean(part, "nino34").compute() for part in (slowest, others)]
    peak = int(indices[1].argmax("time"))
    en.plots.maps(others[peak], ax=axes[1])
    axes[1].set_title(f"other modes: {x.time[peak].dt.strftime('%Y-%m').item()}", size="medium")

    years = x.time.dt.year + (x.time.dt.month - 0.5) / 12
    for ax, name, box in ((axes[2], "warm pool", WARM_POOL), (axes[3], "Niño3.4", "nino34")):
        style.reference_line(ax)
        ax.plot(years, en.region_mean(others, box), color="0.6", lw=0.8, label="other modes")
        ax.plot(years, en.region_mean(slowest, box), color=style.WARM, label="least damped mode")
        ax.set_ylabel(text.with_unit(name, slowest.attrs.get("units")))
    return style.add_legend(figure)


def main():
    job = Job(__doc__, options)
    eofs = {name: int(count) for name, count in (entry.split("=") for entry in job.args.eofs)}
    grids = group_by_grid([read_header(path) for path in expand(job.args.files)])
    found = {k: v for grid in grids for k, v in en.open_fields([h.path for h in grid]).items()}
    if absent := sorted(eofs.keys() - found.keys()):
        sys.exit(f"there is no field {absent}: name some of {list(found)} with --eofs")
    sst = next(iter(eofs))
    fields = {k: found[k].compute() if found[k].nbytes < 5e8 else found[k] for k in eofs}
    preprocessing = {"eofs": eofs, "detrend": 1, "zscore": False, "smooth": None}
    steps = en.Preprocessor.learn(fields, **preprocessing)
    x = steps.apply(fields)
    lim = x.nlim.fit("white-lim", method="logm")

    forecast = lim.forecast(x, init=job.args.init or x.time[-1], leads=12).sel(lead=LEADS[:3])
    job.figure(en.plots.maps(steps.undo(forecast, to="anomalies")), "fields_forecast")
    nino34, modes = en.region_mean(steps.patterns[sst], "nino34"), lim.modes()
    strength = abs((modes.pattern.sel(stage="peak") * nino34).sum("variable")) * modes.decay_time
    enso = modes.isel(mode=int(strength.where(np.isfinite(modes.period), 0).argmax()))
    print(f"ENSO mode: period {float(enso.period):.2f}, decay {float(enso.decay_time):.2f} years")
    job.figure(en.plots.maps(steps.undo(enso.pattern)), "fields_mode")
    growth = lim.optimal_growth([0, 0.25, 0.5, 0.75], aim=nino34).isel(lead=-1, drop=True)
    job.figure(
        en.plots.maps(steps.undo(growth.evolution.isel(elapsed=[0, 1, 3]))), "fields_precursor"
    )

    job.figure(trend_apart_from_enso(fields, preprocessing, sst), "fields_components")

    warnings.simplefilter("ignore", en.NlimWarning)  # Of fast trailing EOFs, in each fold.
    rows, maps = scores(fields, preprocessing, sst, folds := 2 if job.quick else 5)
    caption = (
        f"Correlation of Niño3.4 with that of the full field, from the EOFs {eofs}, in {folds} "
        "folds with a gap of 18 months. 'gain' is over the row above, with a 90 % interval."
    )
    job.table(rows, "fields", caption)
    job.figure(en.plots.maps(maps), "fields_skill")


if __name__ == "__main__":
    main()
