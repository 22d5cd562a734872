"""`measurement_error`, `method="likelihood"` and `reconstruct`, as users meet them."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from support import assert_same_fit, lenient

import enso_nlim as en


@pytest.fixture(scope="module")
def gappy(raw):
    return raw.assign(d20=raw.d20.where(raw.time.dt.year >= 1995))


@pytest.fixture(scope="module")
def model(gappy):
    return gappy.nlim.fit("colored-lim", method="likelihood", measurement_error=True)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"kind": None}, "for the kinds 'white-lim' and 'colored-lim'"),
        ({"kind": "auto"}, "for the kinds"),
        ({"seasonal": 1}, "cannot take seasonal"),
        ({"shrink": "auto"}, "cannot take shrink"),
        ({"constraints": "A[sst, sst] = -1", "refine": True}, "cannot take constraints or refine"),
        ({"noise": "state"}, "cannot take noise='state'"),
        ({"lag": 2}, "lag is an option"),
        ({"measurement_error": 0.1}, "by name, such as {'sst': 0.1}"),
        ({"measurement_error": {"ssh": 0.1}}, "unknown variable 'ssh'"),
        ({"measurement_error": {"sst": -0.1}}, "measurement_error of 'sst'"),
        ({"measurement_error": {"sst": 2}}, "would exceed its standard deviation"),
        ({"measurement_error": True, "method": "forward"}, "needs method='means'"),
        ({"measurement_error": True, "method": "means", "noise": "state"}, "with noise='state'"),
    ],
)
def test_refusals(raw, options, message):
    with pytest.raises(ValueError, match=message):
        raw.nlim.fit(**{"kind": "white-lim", "method": "likelihood"} | options)


def test_forcing_and_too_few_values_are_refused(raw):
    with pytest.raises(ValueError, match="cannot take forcing"):
        raw[["sst"]].nlim.fit("white-lim", method="likelihood", forcing=raw.d20)
    with pytest.raises(ValueError, match="a variable has 12 values"):
        raw.assign(d20=raw.d20.sel(time="1990")).nlim.fit("white-lim", method="likelihood")


def test_what_the_likelihood_takes_the_samples_for(raw):
    def taken_for(data, **options):
        return repr(en.fit(data, "white-lim", method="likelihood", **options))

    plain = raw.drop_attrs()
    run = raw.nlim.fit("white-lim", method="means").simulate(20, average=False, start="2001-01")
    assert "observed as: means over each interval" in taken_for(plain)
    assert "observed as: snapshots" in taken_for(plain, smoothing=0)
    assert "observed as: snapshots" in taken_for(run[0])
    assert "observed as: centred means over 3" in taken_for(en.preprocess(raw))
    with pytest.warns(en.NlimWarning, match="taken for snapshots"):
        assert "observed as: snapshots" in taken_for(plain.to_dataarray().values.T, interval=1)


def test_a_model_without_errors_has_zeros_and_no_likelihood(raw):
    model = raw.nlim.fit("white-lim", method="means", measurement_error={"sst": 0})
    assert model.measurement_error.values.tolist() == [0, 0]
    assert model.info.log_likelihood.isnull()


def test_the_errors_of_one_model_can_be_given_to_another(model, raw):
    other = raw.nlim.fit(
        "white-nlim", method="means", measurement_error=model.measurement_error[::-1]
    )
    assert_allclose(other.measurement_error, model.measurement_error)
    assert "(given)" in repr(other)
    assert "(fitted)" in repr(model)


@pytest.mark.slow
def test_a_saved_model_is_the_same_in_every_use(model, gappy):
    model.to_netcdf("model.nc")
    opened = en.open_model("model.nc")
    assert_same_fit(opened, model)
    assert repr(opened) == repr(model)
    for use in (
        lambda one: one.info,
        lambda one: one.reconstruct(gappy),
        lambda one: one.simulate(2, seed=0),
        lambda one: one.forecast(gappy, init="2010-05", members=3),
        lambda one: one.uncertainty(samples=50),
    ):
        xr.testing.assert_allclose(use(opened), use(model))


def test_an_edit_keeps_the_errors_and_loses_the_likelihood(model):
    edited = model.replace(Q=2 * model.Q)
    assert_allclose(edited.measurement_error, model.measurement_error)
    assert edited.info.aic.isnull()
    assert "AIC" not in repr(edited)


@pytest.mark.parametrize("method", ["means", "likelihood"])
def test_blocks_cannot_resample_errors(raw, method):
    with pytest.raises(ValueError, match="leave block out"):
        raw.nlim.fit("white-lim", method=method, measurement_error=True).uncertainty(block=24)


def test_an_absent_variable_is_one_without_values(model, raw):
    expected = model.reconstruct(raw.assign(d20=raw.d20 * np.nan)[["d20", "sst"]])
    for alone in (raw[["sst"]], raw.sst, raw.to_dataarray().sel(variable=["sst"])):
        xr.testing.assert_allclose(model.reconstruct(alone), expected)
    assert expected["mean"].variable_units.values.tolist() == ["degC", "m"]


def test_times_that_are_left_out_are_gaps(model, raw):
    kept = raw.time.dt.year != 2000
    expected = model.reconstruct(raw.where(kept)).sel(time=kept)
    xr.testing.assert_allclose(model.reconstruct(raw.sel(time=kept)), expected)


def test_a_set_and_a_batch_reconstruct_for_each_model(raw):
    both = xr.concat([raw, raw.roll(time=12)], "member")
    models = both.nlim.fit(["white-lim", "colored-lim"], method="means")
    found = models.reconstruct(both[["sst"]])["mean"].sel(kind="colored-lim").isel(member=1)
    expected = models["colored-lim"].isel(member=1).reconstruct(both.sst[1])["mean"]
    assert_allclose(found, expected)


def test_a_model_from_numbers_fills_a_gap_with_its_bridge():
    model = en.Model.from_coefficients(A=-1, C=[5], Q=1)
    record = xr.DataArray([[7], [np.nan], [4]], {"time": [0, 1, 2]}, ("time", "variable"))
    found = model.reconstruct(record).isel(time=1)
    assert found["mean"].item() == pytest.approx(5 + (2 - 1) / (2 * np.cosh(1)))
    assert found["std"].item() ** 2 == pytest.approx(np.tanh(1))


@lenient
def test_what_reconstruct_refuses(model, raw):
    for options in ({"kind": "white-nlim"}, {"kind": "white-lim", "seasonal": 1}):
        with pytest.raises(ValueError, match="needs a White-LIM or a Colored-LIM without"):
            raw.nlim.fit(**options).reconstruct(raw)
    with pytest.raises(ValueError, match="stable"):
        model.replace({"A[sst, sst]": 9}).reconstruct(raw)
    with pytest.raises(ValueError, match="none of the model's"):
        model.reconstruct(raw.rename(sst="a", d20="b"))
    with pytest.raises(ValueError, match="'d20' is in the unit 'cm'"):
        model.reconstruct(raw.d20.assign_attrs(units="cm"))


def test_the_withheld_thermocline_of_oras5_is_reconstructed(raw):
    """Each decade in turn is withheld from the fit and from the record."""
    errors, stated = [], []
    for first in (1982, 1992, 2002, 2012):
        is_withheld = (raw.time.dt.year >= first) & (raw.time.dt.year < first + 10)
        known = raw.assign(d20=raw.d20.where(~is_withheld))
        found = known.nlim.fit("colored-lim", method="likelihood").reconstruct(known)
        found = found.sel(variable="d20", time=is_withheld)
        errors += list((found["mean"] - raw.d20).values)
        stated += list(found["std"].values)
    assert np.std(errors) < 0.7 * raw.d20.std()
    assert np.mean(np.abs(errors) < 1.645 * np.array(stated)) == pytest.approx(0.9, abs=0.08)


def test_the_figure_has_the_mean_its_range_and_the_observations(model, raw):
    result = model.reconstruct(raw.sst)
    _, ax = en.plots.reconstruction(result, raw[["d20"]]).axes
    d20 = result.sel(variable="d20")
    mean, dots = ax.lines
    assert_allclose(mean.get_ydata(), d20["mean"])
    assert_allclose(mean.get_xdata()[[0, 12]], [1979, 1980])
    assert_allclose(dots.get_ydata(), raw.d20)
    top = ax.collections[0].get_paths()[0].vertices[:, 1].max()
    assert top == pytest.approx((d20["mean"] + 1.645 * d20["std"]).max().item())
    assert ax.get_ylabel() == "d20 (m)"
    with pytest.raises(ValueError, match="pick a part"):
        en.plots.reconstruction(result.expand_dims(kind=["a", "b"]))


def test_snapshots_are_known_in_a_dataset_and_doubted_after_a_mean(raw):
    run = raw.nlim.fit("white-lim", method="means").simulate(40, average=False, start="2001-01")[0]
    series = xr.Dataset({name: raw[name].assign_attrs(cell_methods="time: point") for name in raw})
    for data in (series, en.preprocess(series, smooth=None)):
        assert "snapshots" in repr(data.nlim.fit("white-lim", method="likelihood"))
    with pytest.raises(ValueError, match="running mean of snapshots"):
        en.preprocess(series).nlim.fit("white-lim", method="likelihood")
    with pytest.warns(en.NlimWarning, match="labelled as snapshots"):
        run.nlim.fit("white-lim", method="means", measurement_error={"sst": 0.1})
    with pytest.warns(en.NlimWarning, match="so they are taken for means"):
        run.resample(time="2MS").mean(keep_attrs=True).nlim.fit("white-lim", method="likelihood")


def test_variables_that_are_never_present_together(raw):
    is_even = raw.time.dt.month % 2 == 0
    alternating = raw.assign(sst=raw.sst.where(is_even), d20=raw.d20.where(~is_even))
    with pytest.warns(en.NlimWarning, match="only 0 times have every variable"):
        model = alternating.nlim.fit("white-lim", method="likelihood")
    whole = raw.nlim.fit("white-lim", method="likelihood")
    assert_allclose(model.modes().period, whole.modes().period, rtol=0.1)
    model.to_netcdf("model.nc")
    assert_same_fit(en.open_model("model.nc"), model)


def test_statistics_of_only_the_complete_times_say_so(model):
    with pytest.warns(en.NlimWarning, match="of the 360 times that have every variable.*79%"):
        model.correlations()
