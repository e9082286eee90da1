"""Saved fits."""

import dataclasses
import signal
import sys
from concurrent.futures import ThreadPoolExecutor

import arviz
import h5py
import hbest
import numpy as np
import pytest
import xarray as xr
from hbest.base.files import replacing
from helpers import ROOT, noise, python, quick, run, same_draws
from hypothesis import given
from hypothesis import strategies as st

VERSION_1 = ROOT / "tests" / "fixtures" / "version1.nc"
BANDS = {"a": (0.1, 0.3)}


def assert_round_trip(fit, path):
    fit.save(path)
    loaded = hbest.load(path)
    assert same_draws(loaded, fit)
    assert (repr(loaded), loaded.settings, loaded.series) == (repr(fit), fit.settings, fit.series)
    assert loaded.posterior.identical(fit.posterior)
    assert loaded.summary().equals(fit.summary())
    assert loaded.band_power(BANDS, "individual").equals(fit.band_power(BANDS, "individual"))
    for ours, theirs in zip(
        [*loaded.periodograms, loaded.design], [*fit.periodograms, fit.design], strict=True
    ):
        np.testing.assert_equal(dataclasses.asdict(ours), dataclasses.asdict(theirs))


@pytest.mark.parametrize(
    "options",
    [
        {"groups": [7, 7, 9, 9], "covariates": {"a/b": [1, 2, 4, 3]}},
        {"model": "independent", "individual_thin": 3},
        {"model": "paper", "keep_individual": False, "seed": 2**64 - 1},
        {"model": "common", "chains": 1},
        {
            "subjects": [5, 5, 6, 6],
            "conditions": list("xyxy"),
            "window": 40,
            "exclude": [(0.4, 0.42)],
        },
        {
            "covariates": {"sex": list("FMMF")},
            "fmin": 0.05,
            "power_law": True,
            "draws": "auto",
            "n_basis": 3,
        },
    ],
)
def test_round_trip(tmp_path, options):
    assert_round_trip(quick(noise(4), **options), tmp_path / "fit.nc")
    named = dict(zip(["007", "<script>", "=1+1", "é/$"], noise(4), strict=True))
    assert_round_trip(quick(named, **options), tmp_path / "fit.nc")


def test_xarray_and_arviz_open_it(tmp_path, fit):
    fit.save(tmp_path / "fit.nc")
    with xr.open_datatree(tmp_path / "fit.nc") as tree:
        assert tree["posterior"].to_dataset().equals(fit.posterior)
    assert np.array_equal(arviz.from_netcdf(tmp_path / "fit.nc").posterior["tau"], fit.array("tau"))


def test_version_1_still_opens(tmp_path):
    fit = hbest.load(VERSION_1)
    assert fit.series == ["007", "b", "c", "d", "e"]
    assert (fit.groups, fit.design.covariates, fit.unit) == (["old", "young"], ["age"], "ms")
    table = fit.compare("young", "old", {"HF": (0.15, 0.4)}, method="spectrum")
    assert table.ratio[0] == pytest.approx(2.150392, rel=1e-5)
    assert_round_trip(fit, tmp_path / "again.nc")
    hbest.report.write_report(fit, tmp_path / "report.html")
    assert "Filled in" in (tmp_path / "report.html").read_text("utf-8")


def test_version_2_opens():
    fit = hbest.load(VERSION_1.with_name("version2.nc"))
    assert (fit.subjects, fit.conditions, fit.design.references) == (
        ["a", "b", "c"],
        ["rest", "task"],
        {"sex[M]": "F"},
    )
    assert fit.windows.starts[:3].tolist() == [0, 32, 0]
    assert fit.posterior.individual.sizes["individual_draw"] == 5
    assert fit.compare("task", "rest", BANDS, warn=False).ratio[0] == pytest.approx(1.2574862)


def test_version_3_opens():
    fit = hbest.load(VERSION_1.with_name("version3.nc"))
    assert (fit.settings["sampler"], fit.array("loading").shape) == ("variational", (1, 70, 6, 8))
    assert fit.array("individual").sum() == pytest.approx(155.970581)
    assert fit.array("loading").sum() == pytest.approx(1.87530518)
    assert sum(p.ordinates.sum() for p in fit.periodograms) == pytest.approx(1186.35222)
    assert all(np.allclose(p.angles, np.pi * np.arange(1, 61) / 60) for p in fit.periodograms)


def test_arviz_takes_thinned_draws(tmp_path):
    fit = quick(noise(), individual_thin=3, draws=100)
    fit.save(tmp_path / "fit.nc")
    for held in (fit.to_arviz(), arviz.from_netcdf(tmp_path / "fit.nc")):
        assert arviz.summary(held, round_to="none")["mean"]["tau"] == pytest.approx(
            fit.array("tau").mean()
        )
        assert np.isfinite([arviz.rhat(held)["tau"], arviz.ess(held)["tau"]]).all()
    assert np.array_equal(fit.to_arviz().posterior["individual"][:, ::3], fit.array("individual"))


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX permissions")
def test_a_private_file_is_never_more_open(tmp_path):
    (path := tmp_path / "private.nc").touch(0o600)
    with replacing(path) as partial:
        assert partial.stat().st_mode & 0o777 == 0o600
    assert path.stat().st_mode & 0o777 == 0o600


def test_wrong_files_are_explained(tmp_path):
    path, whole = tmp_path / "fit.nc", VERSION_1.read_bytes()

    def refusal():
        with pytest.raises(hbest.FileError, match=r"fit\.nc") as caught:
            hbest.load(path)
        return str(caught.value)

    assert "cannot be opened" in refusal()
    for cut in (len(whole) // 2, -1):
        path.write_bytes(whole[:cut])
        assert "truncated" in refusal()
    path.write_text("id,group\n")
    assert "not an hbest fit" in refusal()
    xr.Dataset({"x": ("y", [1.0])}).to_netcdf(path, engine="h5netcdf")
    assert "not an hbest fit" in refusal()
    path.write_bytes(whole)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99
    assert "version 99, from a newer hbest" in refusal()


@given(st.floats(0, 1, exclude_max=True), st.binary(max_size=8), st.sampled_from([0, 1, 8, 10**9]))
def test_damage_gives_the_same_fit_or_our_error(tmp_path, place, new, removed):
    whole = VERSION_1.read_bytes()
    at = int(place * len(whole))
    (tmp_path / "fit.nc").write_bytes(whole[:at] + new + whole[at + removed :])
    try:
        loaded = hbest.load(tmp_path / "fit.nc")
    except hbest.FileError:
        return
    assert same_draws(loaded, hbest.load(VERSION_1))


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_a_kill_during_save_leaves_the_earlier_file(tmp_path):
    path = tmp_path / "fit.nc"
    path.write_bytes(VERSION_1.read_bytes())
    code = f"""
    import hbest.output.storage
    write = hbest.output.storage._write_group
    hbest.output.storage._write_group = lambda *args: (write(*args), os.kill(os.getpid(), 9))
    quick(noise()).save({str(path)!r})
    """
    assert run(python(code), check=False).returncode == -signal.SIGKILL
    assert path.read_bytes() == VERSION_1.read_bytes()


def test_saving_from_many_threads(tmp_path):
    fits = [quick(noise(), seed=seed) for seed in range(12)]
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(lambda at: fits[at].save(tmp_path / f"{at % 3}.nc"), range(12)))
    assert len(list(tmp_path.iterdir())) == 3
    for at in range(3):
        assert any(same_draws(hbest.load(tmp_path / f"{at}.nc"), fit) for fit in fits[at::3])
    with pytest.raises(hbest.FileError, match="could not be written"):
        fits[0].save(tmp_path / "absent" / "fit.nc")
