"""Slabs, temporary files and long records change nothing. Shares of the variance, and ensembles."""

import shutil
import tempfile
import warnings

import numpy as np
import pytest
import xarray as xr
from definitions import (
    cosine_of_latitude,
    detrended_anomalies,
    irregular,
    joint_eofs,
    made_up_field,
    months_from_may,
)
from grid_forms import FORMS, PLAIN, ocean

import enso_nlim as en
from enso_nlim.prepare.preprocess import eofs, slabs

SST = ocean()
ANOMALIES = detrended_anomalies(SST.fillna(0).values)
SCORES, _ = joint_eofs([ANOMALIES], [cosine_of_latitude(SST)], 9)
SHARES = (SCORES**2).mean(axis=0)


@pytest.fixture
def small_slabs(monkeypatch):
    monkeypatch.setattr(slabs, "SLAB_VALUES", 48 * 11)


@pytest.fixture
def temporary_files(monkeypatch):
    files = []
    make = tempfile.TemporaryFile
    monkeypatch.setattr(
        tempfile, "TemporaryFile", lambda **options: files.append(make(**options)) or files[-1]
    )
    return files


@pytest.mark.parametrize(
    ("chunks", "copies"), [(None, 0), ({"time": 5}, 2), ({"time": 47}, 2), ({"lat": 2}, 0)]
)
def test_only_a_field_in_chunks_of_maps_is_copied(small_slabs, temporary_files, chunks, copies):
    found = en.preprocess(SST.chunk(chunks) if chunks else SST, eofs=3, **PLAIN)
    np.testing.assert_allclose(found, SCORES[:, :3], atol=1e-9)
    assert [file.closed for file in temporary_files] == [True] * copies


def test_a_compressed_file_is_read_through_a_copy(small_slabs, temporary_files):
    SST.to_netcdf("sst.nc", encoding={"sst": {"zlib": True, "chunksizes": (1, 7, 8)}})
    with xr.open_dataset("sst.nc") as data:
        np.testing.assert_allclose(en.preprocess(data, eofs=3, **PLAIN), SCORES[:, :3], atol=1e-9)
    assert len(temporary_files) == 2


def test_a_full_disk_is_left_alone(small_slabs, temporary_files, monkeypatch):
    usage = shutil.disk_usage(".")._replace(free=8 * SST.size)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    found = en.preprocess(SST.chunk(time=5), eofs=3, **PLAIN)
    np.testing.assert_allclose(found, SCORES[:, :3], atol=1e-9)
    assert not temporary_files


@pytest.mark.parametrize(("slab_maps", "lengths"), [(3, [10, 10, 10, 10, 8]), (12, [48])])
def test_up_to_four_slabs_of_whole_chunks_are_read_at_a_time(monkeypatch, slab_maps, lengths):
    monkeypatch.setattr(slabs, "SLAB_VALUES", slab_maps * SST[0].size)
    read = []
    monkeypatch.setattr(slabs.missing, "mask_missing", lambda block, _: read.append(block) or block)
    en.Preprocessor.learn(SST.chunk(time=5), eofs=1, **PLAIN)
    assert [len(block) for block in read] == lengths


@pytest.mark.parametrize("form", ["transposed", "masked halo", "mesh"])
def test_slabs_of_another_form_of_the_grid(small_slabs, form):
    steps = en.Preprocessor.learn(SST, eofs=3, **PLAIN)
    found = steps.apply(FORMS[form](SST).chunk(time=7))
    np.testing.assert_allclose(found, SCORES[:, :3], atol=1e-9)


def test_infinite_values_are_refused():
    with pytest.raises(ValueError, match="'sst' has infinite values"):
        en.preprocess(SST.fillna(np.inf), eofs=1)


def matrix_with_singular_values(values, shape, seed=0):
    random = np.random.default_rng(seed)
    U = np.linalg.qr(random.normal(size=(shape[0], len(values))))[0]
    V = np.linalg.qr(random.normal(size=(shape[1], len(values))))[0]
    return (U * values) @ V.T


def in_slabs(X):
    return eofs.Matrix(X.shape, lambda: iter(np.array_split(X, 3, axis=1)))


@pytest.fixture
def long_records(monkeypatch):
    monkeypatch.setattr(slabs, "SLAB_VALUES", 1)
    monkeypatch.setattr(eofs, "MOST_SAMPLES_FOR_PRODUCT", 10)
    monkeypatch.setattr(eofs, "SPARE_VECTORS", 10)


@pytest.mark.parametrize("wanted", [4, 0.5, 0.999])
def test_the_iteration_for_long_records_finds_the_singular_vectors(long_records, wanted):
    parts = [
        matrix_with_singular_values(0.87 ** np.arange(60), (90, 70)),
        matrix_with_singular_values(50 * 0.8 ** np.arange(30), (90, 30), seed=1),
    ]
    U, S, _ = np.linalg.svd(np.hstack([part / np.linalg.norm(part) for part in parts]))
    count = wanted if wanted > 1 else 1 + np.count_nonzero(np.cumsum(S**2) < 2 * wanted)
    modes = eofs.leading_modes([in_slabs(part) for part in parts], wanted)
    np.testing.assert_allclose(modes.values, S[:count] ** 2, rtol=1e-8)
    np.testing.assert_allclose(abs(modes.vectors), abs(U[:, :count]), atol=1e-4)


def test_the_iteration_gives_up_on_noise_but_finds_the_signal(long_records):
    X = matrix_with_singular_values([9, 5, *np.linspace(1, 0.5, 78)], (90, 80))
    with pytest.warns(en.NlimWarning, match="from number 3 on"):
        modes = eofs.leading_modes([in_slabs(X)], 4)
    np.testing.assert_allclose(
        abs(modes.vectors[:, :2]), abs(np.linalg.svd(X)[0][:, :2]), atol=1e-6
    )


def test_the_iteration_knows_the_rank(long_records):
    with pytest.raises(ValueError, match="only 2 EOFs, not 3"):
        eofs.leading_modes([in_slabs(matrix_with_singular_values([2, 1], (90, 80)))], 3)


def test_explained_variance_is_that_of_xeofs():
    from xeofs.single import EOF

    steps = en.Preprocessor.learn(SST, eofs=4, detrend=None, anomalies=False, **PLAIN)
    with warnings.catch_warnings(action="ignore"):
        peer = EOF(n_modes=4, use_coslat=True, solver="full").fit(SST, "time")
    np.testing.assert_allclose(steps.explained_variance, peer.explained_variance_ratio())
    scores = steps.apply(SST).values
    correlations = [
        np.corrcoef(own, other)[0, 1] for own, other in zip(scores.T, peer.scores(), strict=True)
    ]
    np.testing.assert_allclose(np.abs(correlations), 1)


@pytest.mark.parametrize("count", [1, 2, 7])
def test_a_share_keeps_the_fewest_eofs_that_reach_it(count):
    for margin, expected in ((-1e-6, count), (1e-6, count + 1)):
        steps = en.Preprocessor.learn(SST, eofs=SHARES[:count].sum() + margin, **PLAIN)
        np.testing.assert_allclose(steps.explained_variance, SHARES[:expected])


def test_shares_of_joint_and_of_separate_eofs_are_saved():
    ssh = made_up_field(SST.time, [-30.0, 0, 30], [100.0, 160, 220], "ssh", "m") ** 2
    anomalies = [ANOMALIES, detrended_anomalies(ssh.values)]
    areas = [cosine_of_latitude(SST), cosine_of_latitude(ssh)]
    joint = (joint_eofs(anomalies, areas, 3)[0] ** 2).mean(axis=0) / 2
    own = (joint_eofs(anomalies[1:], areas[1:], 2)[0] ** 2).mean(axis=0)
    for wanted, expected in ((3, joint), ({"ssh": 2, "sst": 0.1}, [*own, SHARES[0]])):
        en.Preprocessor.learn({"sst": SST, "ssh": ssh}, eofs=wanted, **PLAIN).to_netcdf("steps.nc")
        found = en.open_preprocessor("steps.nc").explained_variance
        np.testing.assert_allclose(found, expected)
    assert found["variable"].values.tolist() == ["ssh1", "ssh2", "sst1"]


@pytest.mark.parametrize("wanted", [0.0, 1.0, 2.5, -0.5, np.nan, True, "3"])
def test_neither_a_count_nor_a_share(wanted):
    with pytest.raises(ValueError, match="eofs must be a whole number"):
        en.preprocess(SST, eofs=wanted)


def ensemble():
    record = ocean(months_from_may(144))
    members = [record[48 * k : 48 * k + 48].assign_coords(time=SST.time) for k in range(3)]
    return xr.concat(members, "member").assign_coords(member=["r1", "r2", "r3"])


@pytest.mark.parametrize("lazy", [False, True])
def test_pooled_eofs_are_those_of_the_members_end_to_end(small_slabs, lazy):
    data = ensemble()
    mean = data.fillna(0).values.mean(axis=0)
    anomalies = data.fillna(0).values - (mean - detrended_anomalies(mean))
    expected, _ = joint_eofs([np.concatenate(anomalies)], [cosine_of_latitude(SST)], 2)
    given = data.transpose("time", "lat", "member", "lon")
    given = given.chunk(time=9, member=1) if lazy else given
    steps = en.Preprocessor.learn(given, eofs=2, pool="member", **PLAIN)
    found = steps.apply(given)
    np.testing.assert_allclose(found, expected.reshape(3, 48, 2), atol=1e-9)
    assert found.member.values.tolist() == ["r1", "r2", "r3"]
    assert steps.undo(steps.apply(data[1])).dims == ("time", "lat", "lon")


def test_members_with_different_climates_warn():
    biases = xr.DataArray(3 * irregular(3, 7, 8), dims=("member", "lat", "lon"))
    with pytest.warns(en.NlimWarning, match="'field1' is in the members' different means"):
        en.preprocess(ensemble() + biases, eofs=2, pool="member", **PLAIN)


def test_an_ensemble_needs_pool():
    with pytest.raises(ValueError, match="learn from all with pool='member'"):
        en.preprocess(ensemble(), eofs=2)
    with pytest.raises(ValueError, match="cannot pool over 'member'"):
        en.preprocess(SST, eofs=2, pool="member")
