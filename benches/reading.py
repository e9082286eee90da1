"""Reading: clean text beside ``pandas.read_csv``, how its cost grows, and input past a limit."""

import gzip
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from common import run_parts, show

READ = """
import re, sys, time
import hbest, pandas
def memory(kind):
    return 1024 * int(re.search(kind + r":\\s*(\\d+)", open("/proc/self/status").read())[1])
read = {"hbest": hbest.read_series, "pandas": pandas.read_csv}[sys.argv[1]]
read(sys.argv[2])
before, times = memory("VmRSS"), []
for _ in range(5):
    start = time.perf_counter()
    read(sys.argv[3])
    times.append(time.perf_counter() - start)
print(min(times), memory("VmHWM") - before)
"""
FORMS = {"wide": (20, "%.4f"), "one column": (1, "%.4f"), "one column of integers": (1, "%.0f")}


def write(path, columns, form, size):
    block = np.random.default_rng(0).normal(800, 40, (10_000 // columns, columns))
    lines = "".join(",".join(form % x for x in row) + "\n" for row in block)
    header = ",".join(f"s{at}" for at in range(columns))
    path.write_text(header + "\n" + lines * max(1, round(size / len(lines))))


def cost(reader, small, path):
    output = subprocess.check_output([sys.executable, "-c", READ, reader, small, path])
    return np.array(output.split(), float)


def text(_):
    rows = {}
    with tempfile.TemporaryDirectory() as folder:
        small, path = Path(folder, "small.csv"), Path(folder, "large.csv")
        for name, form in FORMS.items():
            write(small, *form, 0)
            for megabytes in (5, 50):
                write(path, *form, megabytes * 1e6)
                ours, theirs = cost("hbest", small, path), cost("pandas", small, path)
                rows[name, megabytes] = [ours[0], *ours / theirs, ours[1] / path.stat().st_size]
    columns = ["seconds", "time over pandas", "memory over pandas", "memory over file size"]
    show("Reading", pd.DataFrame(rows, columns).T, 2)


CHECK = """
import contextlib, io, re, sys, time
from hbest.cli import main
def memory(kind):
    return int(re.search(kind + r":\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1e3
def check(folder):
    start = time.perf_counter()
    with contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()):
        assert main(["check", *sys.argv[1].split()]) == 0
    return time.perf_counter() - start
check(sys.argv[2])
before = memory("VmRSS")
print(min(check(sys.argv[3]) for _ in range(2)), memory("VmHWM") - before)
"""
RNG = np.random.default_rng(0)


def samples(folder, count):
    rows = {"time (s)": np.arange(count) / 250, "x": RNG.normal(size=count).round(3)}
    pd.DataFrame(rows).to_csv(folder / "x.csv", index=False)


def packets(folder, count):
    intervals = RNG.normal(800, 40, count).round()
    rows = {"time": 1.7e9 + np.ceil(intervals.cumsum() / 5000) * 5, "rr": intervals}
    pd.DataFrame(rows).to_csv(folder / "x.csv", index=False)


def columns(folder, count):
    pd.DataFrame(RNG.normal(size=(200, count))).add_prefix("s").round(3).to_csv(folder / "x.csv")


def events(folder, count):
    np.save(folder / "x.npy", RNG.normal(size=32 * count))
    rows = {"onset": np.arange(count), "duration": 1, "label": RNG.choice(list("abc"), count)}
    pd.DataFrame(rows).to_csv(folder / "events.csv", index=False)


def people(folder, count):
    """One sheet, with 20 spans for each."""
    np.savez(folder / "x.npz", **{f"p{at}": RNG.normal(size=640) for at in range(count // 20)})
    rows = [(f"p{at // 20}", at % 20, at % 20 + 1, "ab"[at % 2]) for at in range(count)]
    pd.DataFrame(rows, columns=["id", "start", "stop", "label"]).to_csv(folder / "events.csv")


GROWING = {
    "rows of samples": (samples, 500_000, "x.csv"),
    "rows of beats in packets": (packets, 100_000, "x.csv --rr ms"),
    "columns": (columns, 1000, "x.csv --fs 1"),
    "events of one recording": (events, 10_000, "x.npy --fs 32 --events events.csv"),
    "events of a cohort": (people, 5000, "x.npz --fs 32 --events events.csv"),
}


def growth(_):
    """``hbest check`` on a large input, and on ten times that."""
    rows = {}
    for name, (make, count, flags) in GROWING.items():
        with tempfile.TemporaryDirectory() as tiny, tempfile.TemporaryDirectory() as folder:
            make(Path(tiny), 200)
            costs = []
            for size in (count, 10 * count):
                make(Path(folder), size)
                words = [sys.executable, "-c", CHECK, flags, tiny, folder]
                output = subprocess.run(words, capture_output=True, check=True).stdout
                costs.append(np.array(output.split(), float))
        rows[name] = [count, *costs[1], *costs[1] / costs[0]]
    titles = ["size", "seconds at 10 times", "MB", "growth of time", "of memory"]
    show("Growth", pd.DataFrame(rows, titles).T, 1)


def repeated(head, line, count):
    """Writes a gzipped file of ``count`` million lines."""
    return lambda path: path.write_bytes(gzip.compress(head) + gzip.compress(line * 10**6) * count)


def sparse(*shape):
    return lambda path: np.lib.format.open_memmap(path, "w+", np.int8, shape)


def labelled(path):
    pd.DataFrame({"onset": range(300), "duration": 1, "label": range(300)}).to_csv(path)


# The file that is past a limit, how to write it, and the flags.
PAST = {
    "series": ("x.npy", sparse(1_000_001, 128), "x.npy --fs 1"),
    "columns": ("x.csv", lambda x: x.write_text(("1.5," * 1_000_001 + "1\n") * 20), "x.csv --fs 1"),
    "points": ("x.npy", sparse(100_000_001), "x.npy --fs 1"),
    "points in text": ("x.txt.gz", repeated(b"x\n", b"7\n", 101), "x.txt.gz --fs 1"),
    "beats": ("x.txt.gz", repeated(b"rr\n", b"812\n", 50), "x.txt.gz --rr ms"),
    "beats in an array": ("x.npy", sparse(50_000_000), "x.npy --rr ms"),
    "text": ("x.txt.gz", repeated(b"x\n", b"812.0000000000001\n", 200), "x.txt.gz --fs 1"),
    "memory": ("x.txt.gz", repeated(b"x,y,z\n", b"7,8,9\n", 60), "x.txt.gz --fs 1"),
    "events": ("e.gz", repeated(b"onset,label\n", b"1,a\n", 50), "ok.npy --fs 1 --events e.gz"),
    "labels": ("e.csv", labelled, "ok.npy --fs 1 --events e.csv"),
}


def limits(_):
    """Each refusal, with 3 GB of address space."""

    def capped():
        resource.setrlimit(resource.RLIMIT_AS, (3 * 10**9,) * 2)

    for name, (file, make, flags) in PAST.items():
        with tempfile.TemporaryDirectory() as folder:
            np.save(Path(folder, "ok.npy"), RNG.normal(size=300))
            make(Path(folder, file))
            start, words = time.perf_counter(), [sys.executable, "-m", "hbest", "check"]
            options = {"cwd": folder, "preexec_fn": capped, "capture_output": True, "text": True}
            done = subprocess.run(words + flags.split(), timeout=60, check=False, **options)
        seconds = time.perf_counter() - start
        print(f"{name:18} {seconds:4.1f} s, exit {done.returncode}: {done.stderr.strip()[-150:]}")


if __name__ == "__main__":
    run_parts(__doc__, [text, growth, limits])
