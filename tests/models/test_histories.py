"""What a fit learns from the history of its data, and what it hands on to its runs."""

import numpy as np
import pytest
import xarray as xr
from made_up import fitted, oscillating
from support import fit_of, lenient

import enso_nlim as en
from enso_nlim.prepare import history


def window_of(data):
    """The window of the samples and its reach ahead, as the means method reads them."""
    averaging = fit_of(fitted(data, method="means")).options.observation
    return averaging.window, averaging.ahead


@pytest.fixture(scope="module")
def smooth():
    return en.running_mean(oscillating())


@pytest.fixture(scope="module")
def both(smooth):
    return en.ModelSet({"means": fitted(smooth, method="means"), "paper": fitted(smooth)})


@pytest.mark.parametrize("other", [{}, {"months": 5}, {"center": False}])
def test_the_means_method_refuses_variables_that_were_smoothed_differently(other):
    data = oscillating().to_dataset("variable")
    d20 = en.running_mean(data.d20, **other) if other else data.d20
    mixed = xr.Dataset({"sst": en.running_mean(data.sst), "d20": d20})
    for form in (mixed, en.preprocess(mixed, smooth=None)):
        with pytest.raises(ValueError, match=r"same running mean \(sst: running_mean\(months=3"):
            fitted(form, method="means")
    assert window_of(en.preprocess(mixed, smooth=None).sel(variable=["sst"])) == (3, 1)


@pytest.mark.parametrize(
    ("average", "window"), [(None, (3, 1)), (True, (1, 0)), (2, (2, 0)), (5, (5, 2))]
)
def test_a_run_and_its_undoing_have_the_running_mean_of_the_run(average, window):
    steps = en.Preprocessor.learn(oscillating(), detrend=None)
    model = fitted(steps.apply(oscillating()), method="means")
    run = model.simulate(30, start="2001-01", average=average, seed=0)[0]
    assert window_of(run) == window
    assert window_of(steps.undo(run, to="anomalies")) == window


def test_each_run_of_a_set_keeps_its_own_averaging(both, tmp_path):
    runs = both.simulate(30, seed=0).isel(member=0)
    runs.to_netcdf(tmp_path / "runs.nc")
    for form in (runs, en.rescale(runs), xr.load_dataarray(tmp_path / "runs.nc")):
        assert window_of(form.sel(kind="means")) == (3, 1)
        assert window_of(form.sel(kind="paper")) == (1, 0)
    assert "cell_methods" not in runs.attrs
    assert not fit_of(fitted(runs.sel(kind="paper"))).options.observation


def test_runs_of_a_set_that_cannot_be_told_apart_are_refused(both):
    runs = both.simulate(30, seed=0).isel(member=0)
    for form in (runs, runs.sel(kind="means", drop=True)):
        with pytest.raises(ValueError, match="same running mean"):
            fitted(form, method="means")


def test_a_saved_model_has_the_history_of_each_variable(tmp_path):
    data = oscillating().to_dataset("variable")
    model = fitted(data.assign(sst=en.running_mean(data.sst, center=False)))
    model.to_netcdf(tmp_path / "model.nc")
    run = en.open_model(tmp_path / "model.nc").simulate(1, seed=0)
    assert history.read(run).of("sst").windows == {((3, 0),)}
    assert history.read(run).of("d20").windows == {()}


@lenient
def test_scores_stay_scores_after_later_steps():
    coords = {"time": oscillating().time, "lat": [-2.0, 0.0, 2.0], "lon": [200.0, 210.0, 220.0]}
    noise = xr.DataArray(np.random.default_rng(0).normal(size=(360, 3, 3)), coords, name="sst")
    scores = en.preprocess(noise.rolling(time=4, min_periods=1).mean(), eofs=6, smooth=None)
    later = (en.rescale(scores), en.running_mean(scores), en.zscore(scores.to_dataset("variable")))
    for form in (scores, *later):
        model = form.nlim.fit("white-nlim", wall=False)
        assert model.coefficients.sizes["term"] == 1 + 6 + 6  # Only three scores have products.
        assert "pattern" in model.modes()


def test_a_hindcast_keeps_the_running_mean_of_its_preprocessing():
    options = {"smooth": 3, "center": False}
    runs = en.hindcast(oscillating(), "white-lim", folds=2, leads=2, preprocessing=options)
    for array in runs.values():
        assert history.read(array).windows == {((3, 0),)}


def test_a_running_mean_is_not_believed_after_resampling(smooth):
    run = fitted(smooth, method="means").simulate(60, interval=1 / 24, average=3, seed=0)[0]
    assert window_of(run) == (3, 1)
    for resampled in (run[::3], smooth.resample(time="QS").mean()):
        with pytest.warns(en.NlimWarning, match="resampled after a running mean of 3"):
            en.fit(resampled, "white-lim", method="means")
        assert window_of(resampled) == (1, 0)


def test_smoothing_warns_if_it_overrides_a_history_that_would_be_refused(smooth):
    with pytest.warns(en.NlimWarning, match="not every series has one running mean"):
        en.fit(en.running_mean(smooth), "white-lim", method="means", smoothing=3)
