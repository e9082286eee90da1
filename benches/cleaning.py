"""Beat cleaning, scored against the Fantasia database's own beat labels."""

import numpy as np
import pandas as pd
from common import FANTASIA, show
from hbest import hrv
from hbest.inputs.vectors import runs
from scipy import signal

HARD = ("f2o08", "f2y09", "f2y10")
LONGEST = 2500  # In ms.


def record(name):
    """Intervals in ms, and the label of each beat."""
    labels = np.array((FANTASIA / "beat_labels" / f"{name}.txt").read_text().split())
    return np.loadtxt(FANTASIA / "rr_ms" / f"{name}.txt"), labels


def score(name):
    """A beat is found if an interval beside it is flagged. Unclassified beats are left out."""
    intervals, labels = record(name)
    flagged = hrv.find_artefacts(intervals) != ""
    touched = np.r_[flagged, False] | np.r_[False, flagged]
    abnormal = ~np.isin(labels, ["N", "?"])
    normal = (labels[1:] == "N") & (labels[:-1] == "N")
    counts = {"abnormal": abnormal.sum(), "found": (touched & abnormal).sum()}
    return counts | {"normal": normal.sum(), "flagged": (flagged & normal).sum()}


def hf_power(prepared):
    """Welch's HF power over the unbroken stretches, so that only the cleaning differs."""
    stretches = [prepared.values[run] for run in runs(~np.isnan(prepared.values))]
    powers = []
    for x in stretches:
        freqs, density = signal.welch(x, prepared.fs, nperseg=min(len(x), 256), nfft=1024)
        powers.append(density[(freqs >= 0.15) & (freqs < 0.4)].sum() * freqs[1])
    return np.average(powers, weights=list(map(len, stretches)))


def hf_by_cleaning(name):
    intervals, labels = record(name)
    normal = np.isin(labels, ["N", "?"])
    # A hole of 25 s between two normal beats is still no normal interval.
    kept = normal[1:] & normal[:-1] & (intervals < LONGEST)
    labelled = hrv.Beats.from_intervals(intervals[kept], times=np.cumsum(intervals)[kept] / 1000)
    return {
        "uncorrected": hf_power(hrv.prepare(intervals, correct=False)),
        "ours": hf_power(hrv.prepare(intervals)),
        "labelled normal": hf_power(hrv.prepare(labelled, correct=False)),
    }


def main():
    names = sorted(path.stem for path in (FANTASIA / "rr_ms").iterdir())
    table = pd.DataFrame(map(score, names), index=names)
    table.loc["all"] = table.sum()
    table["sensitivity"] = table.found / table.abnormal
    table["false_flag_rate"] = table.flagged / table.normal
    show("Beats", table.loc[["all", *HARD]], 4)
    power = pd.DataFrame(map(hf_by_cleaning, names), index=names)
    show("HF power (ms²), whole recording", power.loc[list(HARD)], 0)
    show(
        "Ours over labelled, all 40", (power.ours / power["labelled normal"]).describe().to_frame()
    )


if __name__ == "__main__":
    main()
