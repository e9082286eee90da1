"""One new person against a reference cohort: accuracy, centiles and speed, beside Welch."""

import http.client
import json
import os
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import product
from pathlib import Path

import hbest
import numpy as np
import pandas as pd
from cohorts import EEG, HRV, band_sums, eeg, welch_powers
from common import DATA, NO_RUN, machine, measured, replicates, run_parts, show
from matplotlib.figure import Figure
from scipy import signal

LENGTHS = (30, 60, 120, 300)
#: Where the scored stretch starts: with the recording, and once the person has settled.
STARTS = {"opening": 0, "settled": 180}
QUIET = {"warn": False}


@cache
def cohort(name):
    sheet = pd.read_csv(DATA / name / "subjects.csv", dtype={"id": str}).set_index("id")
    beats = hbest.read_beats([DATA / name / "rr_ms" / f"{x}.txt" for x in sheet.index], "ms")
    sexes = sheet.sex.replace({"F": "female", "M": "male"})
    return dict(beats), sheet.assign(sex=sexes)[["age", "sex"]]


def built(names, keep=True):
    beats, sheet = cohort("aging")
    own = {name: beats[name] for name in names}
    fit = hbest.hrv.sample(own, covariates=sheet, keep_excerpts=keep, threads=1, **NO_RUN, **QUIET)
    return fit.reference(smooth=["age"], **QUIET)


@cache
def welch(name, start, seconds, segment=128):
    """Welch's log powers in each person's stretch, and in the rest of their recording."""
    rows = {}
    for who, beats in cohort(name)[0].items():
        whole = hbest.hrv.prepare(beats)
        times = whole.start + np.arange(len(whole.values)) / 4
        is_in = (times >= start) & (times <= start + seconds)
        parts = whole.values[is_in], np.where(is_in, np.nan, whole.values)
        if np.isfinite(parts[0]).sum() > 0.8 * 4 * seconds:
            rows[who] = [welch_powers(x, 4, segment, HRV) for x in parts]
    return rows


def scored(reference, names, start, seconds, source="aging"):
    """A row for each person and band. Those whose stretch is over a fifth gaps are left out."""
    (beats, sheet), plain = cohort(source), welch(source, start, seconds)
    names = [name for name in names if name in plain]
    span = {"start": start, "duration": seconds}
    scores = reference.score({x: beats[x] for x in names}, covariates=sheet, **span, **QUIET)
    table = scores.band_power(HRV, **QUIET).join(sheet, on="series")
    own, rest = (np.ravel([plain[name][at] for name in names]) for at in (0, 1))
    short = np.ravel([welch(source, start, seconds, 64)[name][0] for name in names])
    normal = reference.centiles(HRV, sheet.loc[names], centiles=[5], **QUIET).power.to_numpy()
    return table.assign(
        error=(np.log(table.estimate) - rest) ** 2,
        welch=(own - rest) ** 2,
        covered=100.0 * ((np.log(table.lower) < rest) & (rest < np.log(table.upper))),
        under=100.0 * (table.centile < 5),
        over=100.0 * (table.centile > 95),
        flagged=100.0 * (scores.test().p_value < 0.05).to_numpy().repeat(len(HRV)),
        welch_64=(short - rest) ** 2,
        welch_under=100.0 * (own < np.log(normal)),
        own=own,
        rest=rest,
        seconds=seconds,
    )


def summary(table, *by):
    columns = ["error", "welch", "welch_64", "covered", "under", "over", "flagged", "welch_under"]
    columns = [name for name in columns if name in table]
    means = table.groupby(list(by), sort=False, observed=True)[columns].mean()
    errors = means.pop("error")
    for at, name in enumerate(x for x in ("welch", "welch_64") if x in table):
        means.insert(at, f"over {name}", errors / means.pop(name))
    return means


def halves(split, size=None):
    names = np.random.default_rng(split).permutation(cohort("aging")[1].index)
    return names[: size or len(names) // 2], names[len(names) // 2 :]


def plot(table, path):
    """Both methods' powers against those of the rest of each recording."""
    figure = Figure(figsize=(12, 6), layout="tight")
    axes = figure.subplots(len(HRV), len(LENGTHS), sharex=True, sharey=True).ravel()
    for ax, (band, seconds) in zip(axes, product(HRV, LENGTHS), strict=True):
        own = table[(table.band == band) & (table.seconds == seconds)]
        ax.loglog(np.exp(own.rest), np.exp(own.own), ".", ms=3, color="0.6", label="Welch")
        ax.loglog(np.exp(own.rest), own.estimate, ".", ms=3, color="#D55E00", label="hbest")
        ax.axline((1, 1), (10, 10), color="k", lw=0.6)
        ax.set(title=f"{band} from {seconds} s", xlabel="The rest of the recording (ms²)")
    axes[0].legend()
    Path(path).parent.mkdir(exist_ok=True)
    figure.savefig(path)


def accuracy(args):
    """Built on a random half of the aging cohort, and scored on the other."""

    def one(split):
        known, new = halves(split)
        reference = built(known)
        tables = [
            scored(reference, new, start, seconds).assign(split=split, stretch=name)
            for name, start in STARTS.items()
            for seconds in LENGTHS
        ]
        return pd.concat(tables).to_dict("records")

    for start, seconds in product(STARTS.values(), LENGTHS):  # The workers then share these.
        welch("aging", start, seconds), welch("aging", start, seconds, 64)
    table = replicates(one, args.splits)
    show(
        f"Mean of {args.splits} splits",
        summary(table, "stretch", "band", "seconds").sort_index(),
        2,
    )
    each = summary(table, "stretch", "band", "seconds", "split")
    show("The first split", each.xs(0, level="split").sort_index(), 2)
    show("SD between splits", each.groupby(level=[0, 1, 2]).std().mean().to_frame().T, 2)
    # Ages come in five-year bands, so thirds are as near as those allow.
    table["ages"] = pd.cut(table.age, [0, 25, 30, 99])
    for by in ("ages", "sex"):
        found = summary(table, "stretch", by, "band", "seconds")[
            ["covered", "under", "over", "flagged"]
        ]
        show(
            f"By {by}: over bands and lengths",
            found.groupby(level=[0, 1]).agg(["min", "mean", "max"]),
            1,
        )
    plot(table.query("split == 0 & stretch == 'opening'"), args.plot)
    show("Over 60", summary(table[table.age > 60], "stretch", "band"), 2)


def cohorts(args):
    """Smaller cohorts, lengths between the rungs, and a fit without windows."""
    designs = {f"{n} people": (n, True) for n in (30, 100)} | {
        "half": (None, True),
        "no windows": (None, False),
    }

    def one(split):
        rows = []
        for name, (size, keep) in designs.items():
            known, new = halves(split, size)
            reference, ages = built(known, keep), cohort("aging")[1].age
            new = new[ages[new].between(ages[known].min(), ages[known].max())]
            rows += [scored(reference, new, 0, x).assign(cohort=name) for x in (45, 170)]
        return pd.concat(rows).to_dict("records")

    show("LF and HF together", summary(replicates(one, args.splits), "cohort", "seconds"), 2)


def elsewhere(args):
    """Fantasia, from another laboratory, against all of the aging cohort."""
    reference, names = built(cohort("aging")[1].index), cohort("fantasia")[1].index
    tables = [
        scored(reference, names, start, seconds, "fantasia").assign(start=start)
        for start in (60, 1800, 3600, 5400)
        for seconds in (60, 300)
    ]
    table = pd.concat(tables).assign(ages=lambda own: np.where(own.age > 50, "old", "young"))
    for by in (["seconds", "band"], ["seconds", "band", "ages"], ["seconds", "start"]):
        found = summary(table, *by).assign(median=table.groupby(by).centile.median())
        show("Fantasia", found.sort_index(), 2)


def scalp(args):
    """O1 of eegmat, leaving one person out at a time: 5 s against the rest of the recording."""
    whole = eeg()

    def one(at):
        who = whole.sheet.subject.unique()[at]
        known, new = (
            whole[np.flatnonzero((whole.sheet.subject == who) == x)] for x in (False, True)
        )
        design = {"subjects": known.sheet.subject, "conditions": known.sheet.label}
        reference, rows = known.fit(keep_excerpts=True, **design, **NO_RUN).reference(), []
        for x, condition in zip(new.series, new.sheet.label, strict=True):
            for first in range(0, 25_000, 5000):
                own, rest = x[first : first + 2500], x.copy()
                rest[first : first + 2500] = np.nan
                scores = reference.score(own, conditions=condition, **QUIET)
                table, truth = scores.band_power(EEG, **QUIET), welch_powers(rest, 500, 4, EEG)
                rows += table.assign(
                    error=(np.log(table.estimate) - truth) ** 2,
                    welch=(welch_powers(own, 500, 2, EEG) - truth) ** 2,
                    covered=100.0 * ((np.log(table.lower) < truth) & (truth < np.log(table.upper))),
                    under=100.0 * (table.centile < 5),
                    over=100.0 * (table.centile > 95),
                    flagged=100.0 * (scores.test().p_value[0] < 0.05),
                ).to_dict("records")
        return rows

    show("Five stretches of each recording", summary(replicates(one, 36), "band"), 2)


def _median_seconds(works, items):
    """Each work's median time for an item. They take turns, so that all meet the same noise."""
    times = {name: [] for name in works}
    for item in items:
        for name, work in works.items():
            start = time.perf_counter()
            work(item)
            times[name].append(time.perf_counter() - start)
    return {name: statistics.median(own) for name, own in times.items()}


def speed(args):
    """One person's five minutes, from an array of intervals to a table of centiles."""
    (beats, sheet), (known, new) = cohort("aging"), halves(0)
    reference, people = built(known), []
    for name in new:
        own = beats[name].intervals[beats[name].times <= 300]
        if np.isfinite(hbest.hrv.prepare(own, "ms").values).all():
            people.append((own, dict(sheet.loc[name])))

    def plain(person):
        values = hbest.hrv.prepare(person[0], "ms").values
        return band_sums(*signal.welch(values, 4, nperseg=512), HRV)

    def ours(person):
        return reference.score(person[0], "ms", covariates=person[1], **QUIET).band_power(
            "hrv", **QUIET
        )

    found = _median_seconds({"prepare and Welch": plain, "score": ours}, people * 3)
    table = pd.DataFrame({"ms": pd.Series(found) * 1000})
    show(f"One person ({machine()})", table.assign(ratio=table.ms / table.ms.iloc[0]), 2)
    with ThreadPoolExecutor(16) as pool:
        pairs = zip(pool.map(ours, people), map(ours, people), strict=True)
        print(
            f"Sixteen threads give the same {len(people)} scores:",
            all(a.equals(b) for a, b in pairs),
        )


def server(args):
    """The example's /score route on loopback, with five minutes of beats in each request."""
    (beats, sheet), (known, new) = cohort("aging"), halves(0)
    bodies = [
        json.dumps({"recording": own.tolist(), "covariates": dict(sheet.loc[x])}).encode()
        for x in new
        if np.isfinite(own := beats[x].intervals[beats[x].times <= 300]).all()
    ]
    with (
        tempfile.TemporaryDirectory() as folder,
        socket.create_server(("127.0.0.1", 0)) as listener,
    ):
        built(known).save(path := Path(folder, "reference.json"))
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        words = ["examples.server:app", "--fd", str(listener.fileno()), "--log-level", "error"]
        process = subprocess.Popen(
            [sys.executable, "-m", "uvicorn", *words],
            cwd=Path(__file__).parents[1],
            env=os.environ | {"HBEST_REFERENCE": str(path)},
            pass_fds=[listener.fileno()],
        )

        def client(own):
            link, waits = http.client.HTTPConnection(*listener.getsockname(), timeout=60), []
            for body in own:
                start = time.perf_counter()
                link.request("POST", "/score", body)
                assert json.load(link.getresponse())["bands"]["HF"]["estimate"] > 0
                waits.append(1000 * (time.perf_counter() - start))
            return waits

        try:
            client(bodies[:20])
            rows = {}
            for clients in (1, 16):
                start, queue = time.perf_counter(), bodies * 6
                with ThreadPoolExecutor(clients) as pool:
                    waits = np.concatenate(
                        list(pool.map(client, [queue[at::clients] for at in range(clients)]))
                    )
                rate = len(queue) / (time.perf_counter() - start)
                rows[clients] = rate, *np.percentile(waits, [50, 99])
        finally:
            process.terminate()
            process.wait()
    show("By clients", pd.DataFrame(rows, ["requests a second", "median ms", "99% ms"]).T, 1)


def building(args):
    """All 1,059 people, from the command line and from Python."""
    beats, sheet = cohort("aging")
    design = ["--meta", DATA / "aging" / "subjects.csv", "--covariate", "age", "--covariate", "sex"]
    words = [DATA / "aging" / "rr_ms", "--rr", "ms", *design, "--overwrite", "--out"]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "reference.json")

        def command(*own):
            return lambda _: measured([sys.executable, "-m", "hbest", *own])

        def fit(**options):
            return hbest.hrv.sample(beats, covariates=sheet, **options, **QUIET)

        works = {
            "hbest fit": command("fit", *words, folder),
            "hbest reference": command("reference", *words, path, "--smooth", "age"),
            "sample": lambda _: fit(),
            "sample with excerpts, and reference": lambda _: fit(keep_excerpts=True).reference(
                ["age"]
            ),
            "variational in windows, and reference": lambda _: fit(
                window=120, sampler="variational"
            ).reference(["age"]),
        }
        show("Building", pd.DataFrame({"seconds": _median_seconds(works, range(3))}), 2)
        print(f"The file takes {path.stat().st_size / 1e3:.0f} kB")


if __name__ == "__main__":
    run_parts(
        __doc__,
        [accuracy, cohorts, elsewhere, scalp, speed, server, building],
        splits=20,
        plot="out/scoring.png",
    )
