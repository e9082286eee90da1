"""The README's figure: two simulated groups, and their ratio beside the true one.

python examples/overview.py [FIGURE.png]
"""

import sys
from pathlib import Path

import hbest
import numpy as np
from hbest import plots, simulate
from matplotlib.figure import Figure


def main(path: str | Path = "overview.png") -> hbest.Fit:
    cohort = simulate.cohort({"control": 1.0, "treated": 2.5}, seed=1)
    fit = hbest.sample(cohort.series, groups=cohort.groups, seed=1)
    fit.context["unit"] = "ms"
    figure = Figure(figsize=(11, 3.4), dpi=90, layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=(4, 3))
    plots.population(fit, ax=left)
    plots.contrast(fit, "treated", "control", ax=right)
    freqs = np.linspace(0, 0.5, 200)
    right.plot(freqs, np.exp(simulate.cohort_effect(2.5, 2 * np.pi * freqs)), ":", color="black")
    figure.savefig(path)
    return fit


if __name__ == "__main__":
    main(*sys.argv[1:])
