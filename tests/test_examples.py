"""Every example, and every Python block in the docs, runs and gives the values it claims."""

import json
import os
import re
import runpy
import socket
import subprocess
import sys
import threading
import time
import urllib.error
import urllib.request

import hbest
import numpy as np
import pandas as pd
import pytest
import uvicorn
from helpers import ROOT, noise

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
REFERENCE = ROOT / "tests" / "fixtures" / "reference1.json"


def blocks(page):
    return re.findall(r"(?s)```python\n(.*?)```", page.read_text("utf-8"))


def as_typed(page, folder):
    text = (ROOT / "docs" / "tutorials" / f"{page}.md").read_text("utf-8")
    [typed] = re.findall(r"(?s)```sh\n(.*?)```", text)
    path = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
    subprocess.run(typed, shell=True, check=True, cwd=folder, env=os.environ | {"PATH": path})


@pytest.mark.filterwarnings("error::hbest.ConvergenceWarning")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name
)
def test_docs_run(page, tmp_path, monkeypatch):
    """The blocks state their results as assertions."""
    monkeypatch.chdir(tmp_path)
    code = "\n".join(blocks(page))
    assert "assert" in code
    exec(compile(code, str(page), "exec"), {})


def test_links_resolve_and_the_api_is_listed():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
    reference = (ROOT / "docs" / "reference" / "api.md").read_text("utf-8")
    arguments = hbest.sample.__kwdefaults__
    assert [
        name for name in (*hbest.__all__, *hbest.hrv.__all__, *arguments) if name not in reference
    ] == []


def test_fantasia(data, tmp_path):
    fit = runpy.run_path(str(ROOT / "examples" / "fantasia.py"))["main"](
        data / "fantasia", tmp_path / "f.png"
    )
    assert len({p.points for p in fit.periodograms}) > 30
    assert fit.summary().r_hat.max() < 1.01
    assert (tmp_path / "f.png").stat().st_size > 10_000


def test_overview(tmp_path):
    fit = runpy.run_path(str(ROOT / "examples" / "overview.py"))["main"](tmp_path / "o.png")
    peak = fit.difference("treated", "control", [0.275])
    assert peak.lower.item() < np.log(2.5) < peak.upper.item()
    assert (tmp_path / "o.png").stat().st_size > 10_000


@pytest.fixture(scope="module")
def post():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("HBEST_REFERENCE", str(REFERENCE))
        app = runpy.run_path(str(ROOT / "examples" / "server.py"))["app"]
    server = uvicorn.Server(uvicorn.Config(app, log_level="error"))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        thread.start()
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

        def send(body, route="spectrum"):
            url = f"http://127.0.0.1:{listener.getsockname()[1]}/{route}"
            request = urllib.request.Request(
                url, body if isinstance(body, bytes) else json.dumps(body).encode()
            )
            try:
                with opener.open(request, timeout=120) as response:
                    return response.status, json.load(response)
            except urllib.error.HTTPError as error:
                return error.code, json.load(error)

        yield send
        server.should_exit = True
        thread.join(30)


def test_server(post):
    series = dict(zip("abc", noise(3, 500).tolist(), strict=True))
    status, answer = post({"series": series, "fs": 2})
    assert status == 200
    assert np.trapezoid(answer["estimate"], answer["frequency"]) == pytest.approx(1, abs=0.2)
    assert post({"series": {"a": [1] * 50}}) == (
        422,
        {"detail": "series 'a' is constant, so it has no spectrum; remove it"},
    )
    assert post(b"{")[0] == 422
    assert post(b" " * 1_000_001)[0] == 413


def test_server_scores(post):
    [beats], who = hbest.simulate.heartbeats(1, 60, seed=1)[0], {"age": 54, "sex": "male"}
    body = {"recording": beats.tolist(), "covariates": who}
    status, answer = post(body, "score")
    own = hbest.load_reference(REFERENCE).score(beats, covariates=who).band_power("hrv", warn=False)
    assert status == 200
    assert [x["centile"] for x in answer["bands"].values()] == own.centile.tolist()
    assert answer["bands"]["VLF"]["flag"].startswith("too short")
    status, answer = post(body | {"covariates": who | {"age": 540}}, "score")
    assert (status, answer["p_value"], answer["bands"]["HF"]["centile"]) == (200, None, None)
    status, answer = post(body | {"covariates": {"age": 54}}, "score")
    assert status == 422
    assert "'sex' is missing" in answer["detail"]


def test_the_scoring_tutorials_commands_run_as_typed(data, tmp_path):
    for name in ("aging", "fantasia"):
        (tmp_path / name).symlink_to(data / name)
    as_typed("scoring", tmp_path)
    assert pd.read_csv(tmp_path / "scores" / "scores.csv").centile.between(5, 95).all()
    assert (tmp_path / "scores" / "f1y01.html").exists()


def test_server_stops_a_fit_that_times_out(post, monkeypatch):
    outcomes, sample = [], hbest.sample

    def endless(*args, **options):
        try:
            sample(*args, **options, tune=10**8)
        except hbest.Cancelled as error:
            outcomes.append(error)
            raise

    monkeypatch.setattr(hbest, "sample", endless)
    assert post({"series": {"a": noise()[0].tolist()}, "timeout": 0.3})[0] == 504
    deadline = time.monotonic() + 60
    while not outcomes and time.monotonic() < deadline:
        time.sleep(0.05)
    assert outcomes


@pytest.mark.parametrize("page", ["repeats", "eeg"])
def test_the_tutorials_commands_run_as_typed(page, data, tmp_path):
    """On the first eight people, to be quick."""
    for path in [
        *data.glob("gudb/rr_ms/s0[0-7]_*"),
        *data.glob("*/recordings.csv"),
        *sorted(data.glob("eegmat/scalp/*"))[:16],
    ]:
        (copy := tmp_path / path.relative_to(data)).parent.mkdir(parents=True, exist_ok=True)
        copy.symlink_to(path)
    as_typed(page, tmp_path)
    [table] = map(pd.read_csv, tmp_path.glob("*/contrasts.csv"))
    row = table.query("band == 'HF'" if page == "repeats" else "band == 'alpha' & channel == 'O1'")
    assert row.ratio.item() > 1.2
