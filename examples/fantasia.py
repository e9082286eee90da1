"""The paper's model on 40 real heart-rate recordings of unequal length.

    python examples/fantasia.py FOLDER [FIGURE.png]

FOLDER has PhysioNet's Fantasia database (doi:10.13026/C2RG61) as ``rr_ms/ID.txt``.
"""

import sys
from pathlib import Path

import hbest
import numpy as np


def main(folder: str | Path, figure: str | Path = "fantasia.png") -> hbest.Fit:
    beats = hbest.read_beats(sorted(Path(folder).glob("rr_ms/*.txt")), "ms")
    minutes = np.random.default_rng(1).uniform(5, 25, len(beats))
    series = {
        name: hbest.hrv.prepare(one, fs=1, duration=60 * length).values
        for (name, one), length in zip(beats.items(), minutes, strict=True)
    }
    # The paper's prior expects series of similar level, so it standardises them.
    series = {name: (x - np.nanmean(x)) / np.nanstd(x) for name, x in series.items()}
    fit = hbest.sample(series, model="paper", seed=1)
    print(fit, fit.summary().round(3), sep="\n")
    fit.plot().figure.savefig(figure)
    return fit


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) > 1 else sys.exit(__doc__)
