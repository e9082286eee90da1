"""What each release offered still works. Each wrote its own fixtures, which list what it added."""

import inspect
import json
import pickle
from functools import reduce

import hbest
import numpy as np
import pytest
from hbest.cli.arguments import parser
from hbest.output import report, study_report
from helpers import ROOT, same_draws

FIXTURES = ROOT / "tests" / "fixtures"
RELEASES = [json.loads(path.read_text()) for path in sorted(FIXTURES.glob("release*.json"))]


@pytest.mark.parametrize(
    ("name", "released"), [pair for release in RELEASES for pair in release["names"].items()]
)
def test_a_name_keeps_its_arguments(name, released):
    found = reduce(getattr, name.split("."), hbest)
    if released is None:
        return
    now = inspect.signature(found).parameters
    positional, keywords = released
    assert [k for k, p in now.items() if p.kind == p.POSITIONAL_OR_KEYWORD][
        : len(positional)
    ] == positional
    assert set(keywords) <= set(now)
    added = [p for key, p in now.items() if key not in positional + keywords]
    assert all(
        p.default is not p.empty or p.kind in (p.VAR_KEYWORD, p.VAR_POSITIONAL) for p in added
    )


@pytest.mark.parametrize("release", RELEASES)
def test_flags_and_c_symbols_remain(release):
    commands = next(action.choices for action in parser()._actions if action.dest == "command")
    for command, flags in release["flags"].items():
        assert set(flags) <= {
            flag for action in commands[command]._actions for flag in action.option_strings
        }
    header = " ".join((ROOT / "rust/capi/include/hbest.h").read_text().split())
    assert [line for line in release["c"] if line not in header] == []


@pytest.mark.filterwarnings("ignore::hbest.HbestWarning")
def test_pickles_open_whole(tmp_path):
    found = pickle.loads((FIXTURES / "release1.pickle").read_bytes())
    fit = found["fit"]
    assert (fit.series, fit.groups, fit.unit) == (["p0", "p1", "p2", "p3"], ["a", "b"], "ms")
    assert np.isfinite(fit.compare("a", "b", fit.context["bands"]).ratio).all()
    hbest.report.write_report(fit, tmp_path / "report.html")
    fit.context["bands"] = "hrv"
    fit.save(tmp_path / "fit.nc")
    assert same_draws(hbest.load(tmp_path / "fit.nc"), fit)
    assert np.allclose(hbest.hrv.prepare(found["beats"]["p0"]).values, found["prepared"].values)
    (tmp_path / "s.csv").write_text("id,g\np0,a\np1,a\np2,b\np3,b\n")
    assert hbest.read_subjects(tmp_path / "s.csv", found["beats"], group="g")["groups"]["p2"] == "b"
    assert (found["prior"], found["options"]) == (
        hbest.Prior(delta2=0.2),
        hbest.ReadOptions(column="rr"),
    )
    assert (found["job"].options, list(found["batch"])) == ({"fs": 2}, ["x"])
    assert isinstance(found["error"], hbest.errors.FileError)


@pytest.mark.filterwarnings("ignore::hbest.HbestWarning")
def test_the_second_releases_fits_and_studies_keep_their_answers_and_columns():
    found = pickle.loads((FIXTURES / "release2.pickle").read_bytes())
    saved = hbest.eeg.load(FIXTURES / "study2.nc")
    assert all(same_draws(saved[name], found["study"][name]) for name in ("O1", "O2"))
    assert saved.test().equals(found["study"].test())
    assert saved.test().p_value[0] < 0.05
    for kind, bands, module in (("fit", {"b": (0.1, 0.4)}, report), ("study", "eeg", study_report)):
        before, now = found["answers"][kind], found[kind].compare("task", "rest", bands)
        assert np.allclose(now.ratio, before["ratio"])
        assert list(now)[: len(before)] == list(before)
        outcome = module.Outcome(found[kind])
        assert "The whole spectrum" in outcome.page()
        for name, columns in RELEASES[1]["tables"][kind].items():
            assert list(outcome.tables()[name])[: len(columns)] == columns


def test_a_collapsed_fit_opens_whole_and_says_to_refit(tmp_path):
    with pytest.warns(hbest.ModelWarning, match="from the mean of its own members.*refit"):
        fit = hbest.load(FIXTURES / "collapsed1.nc")
    assert fit.array("individual").shape == (1, 10, 4, 38)
    hbest.report.write_report(fit, tmp_path / "report.html")
    assert "refit" in (tmp_path / "report.html").read_text("utf-8")
    fit.warnings.clear()
    with pytest.warns(hbest.ModelWarning, match="refit"):
        pickle.loads(pickle.dumps(fit))
