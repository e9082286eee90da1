"""The command shares its work between processes, holds little, and writes the same either way."""

import hashlib
import os
import sys
import weakref

import hbest
import numpy as np
import pytest
from hbest import hrv
from hbest.base import forks
from hbest.preparation.resampling import Cleaned
from helpers import NO_RUN, noise, python, run

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")


@on_linux
def test_workers_change_no_output_and_unneeded_libraries_stay_out(tmp_path):
    (files := tmp_path / "rr").mkdir()
    for at, own in enumerate(noise(40, 200)):
        np.savetxt(files / f"s{at}.txt", 800 + 30 * own[: 160 + at], "%d")
    (files / "short.txt").write_text("800\n810\n")
    rows = [f"s{at},{'ab'[at % 2]}" for at in range(40)]
    (tmp_path / "sheet.csv").write_text("\n".join(["id,arm", *rows]))
    words = "hbest fit rr --rr ms --meta sheet.csv --group arm --skip-bad --draws 20 --tune 20"
    for threads in "12":
        code = f"""
        from hbest.cli import main
        sys.argv = "{words} --seed 1 --threads {threads} --out {threads}".split()
        assert not main()
        assert not {{"xarray", "scipy.interpolate", "scipy.optimize"}} & set(sys.modules)
        """
        assert "skipped rr/short.txt" in run(python(code), cwd=tmp_path).stderr
    for table in (tmp_path / "1").glob("*.csv"):
        assert table.read_bytes() == (tmp_path / "2" / table.name).read_bytes()
    inputs = hbest.load(tmp_path / "2" / "fit.nc").context["inputs"]
    assert len(inputs) == 41
    for name, size, digest in inputs:
        data = (tmp_path / name).read_bytes()
        assert (size, digest) == (len(data), hashlib.sha256(data).hexdigest()[:12])


def test_resampled_series_are_not_all_held_at_once(monkeypatch):
    made, resampled = [], Cleaned.resampled

    def watched(*arguments):
        assert not any(own() is not None for own in made)
        made.append(weakref.ref((one := resampled(*arguments)).values))
        return one

    monkeypatch.setattr(Cleaned, "resampled", watched)
    hrv.sample(list(800 + 30 * noise(5, 200)), "ms", **NO_RUN)
    assert len(made) == 5


def test_every_refused_recording_is_named_at_once():
    beats = {"few": [800.0] * 5, "sound": 800 + 30 * noise(1, 200)[0], "flat": [800.0] * 200}
    with pytest.raises(hbest.InputError, match=r"'few' has only 5 beats.*\n.*'flat'"):
        hrv.sample(beats, "ms", **NO_RUN)


@on_linux
def test_work_aside_is_waited_for_and_its_failure_is_raised(tmp_path):
    code = """
    from hbest.base import forks
    def outcome(work):
        try:
            with forks.allowed(2), forks.aside(work):
                pass
        except hbest.HbestError as error:
            return type(error).__name__
    print(outcome(lambda: Path("pid").write_text(str(os.getpid()))))
    print(Path("pid").read_text() != str(os.getpid()))
    print(outcome(lambda: hbest.load("absent.nc")), outcome(lambda: os._exit(1)))
    """
    said = run(python(code), cwd=tmp_path).stdout
    assert said.split() == ["None", "True", "FileError", "ResourceError"]


def test_the_library_does_nothing_aside():
    done = []
    with forks.aside(lambda: done.append(os.getpid())):
        assert done == [os.getpid()]
