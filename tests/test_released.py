"""What the first release offered still works. The fixtures were written by that release."""

import inspect
import json
import pickle
from functools import reduce

import hbest
import numpy as np
import pytest
from hbest.cli.arguments import parser
from helpers import ROOT, same_draws

FIXTURES = ROOT / "tests" / "fixtures"
RELEASED = json.loads((FIXTURES / "release1.json").read_text())


@pytest.mark.parametrize("name", RELEASED["names"])
def test_a_name_keeps_its_arguments(name):
    found = reduce(getattr, name.split("."), hbest)
    if (released := RELEASED["names"][name]) is None:
        return
    now = inspect.signature(found).parameters
    positional, keywords = released
    assert [k for k, p in now.items() if p.kind == p.POSITIONAL_OR_KEYWORD][
        : len(positional)
    ] == positional
    assert set(keywords) <= set(now)
    added = [p for key, p in now.items() if key not in positional + keywords]
    assert all(p.default is not p.empty or p.kind == p.VAR_KEYWORD for p in added)


def test_flags_and_c_symbols_remain():
    commands = next(action.choices for action in parser()._actions if action.dest == "command")
    for command, flags in RELEASED["flags"].items():
        assert set(flags) <= {
            flag for action in commands[command]._actions for flag in action.option_strings
        }
    header = " ".join((ROOT / "rust/capi/include/hbest.h").read_text().split())
    assert [line for line in RELEASED["c"] if line not in header] == []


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


def test_a_collapsed_fit_opens_whole_and_says_to_refit(tmp_path):
    with pytest.warns(hbest.ModelWarning, match="from the mean of its own members.*refit"):
        fit = hbest.load(FIXTURES / "collapsed1.nc")
    assert fit.array("individual").shape == (1, 10, 4, 38)
    hbest.report.write_report(fit, tmp_path / "report.html")
    assert "refit" in (tmp_path / "report.html").read_text("utf-8")
    fit.warnings.clear()
    with pytest.warns(hbest.ModelWarning, match="refit"):
        pickle.loads(pickle.dumps(fit))
