"""Reading clean text, beside ``pandas.read_csv``: time, and peak memory over that at the start."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import show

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


def main():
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


if __name__ == "__main__":
    main()
