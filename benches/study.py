"""The paper's simulation study: six settings, every model, and SciPy's Welch."""

import argparse
from functools import partial

import hbest
import numpy as np
from common import mixing, replicates, show
from hbest import metrics, simulate
from scipy import signal

# The paper trims its AEPL on the first four settings, and not on the last two.
SETTINGS = {
    "MA(4) none": (partial(simulate.ma4, "none"), True),
    "MA(4) moderate": (partial(simulate.ma4, "moderate"), True),
    "MA(4) high": (partial(simulate.ma4, "high"), True),
    "AR(2)": (simulate.ar2_mixture, True),
    "hier. moderate": (partial(simulate.hierarchical, "moderate"), False),
    "hier. high": (partial(simulate.hierarchical, "high"), False),
}
METHODS = {
    "published": {"model": "paper", "sampler": "published", "chains": 1, "draws": 1500},
    "paper": {"model": "paper"},
    "common": {"model": "common"},
    "independent": {"model": "independent"},
    "adaptive": {},
    "variational": {"sampler": "variational"},
    "welch": None,
}


def welch_error(truth):
    """Squared error of the log of Welch's estimate, at its own frequencies inside (0, 0.5)."""
    estimates = [signal.welch(x, nperseg=128) for x in truth.series]
    true = truth.spectrum(estimates[0][0][1:-1])
    return np.mean(np.log(np.array([power[1:-1] for _, power in estimates]) / true) ** 2)


def one_data_set(setting, methods, index):
    make, trim = SETTINGS[setting]
    seed = 1000 * list(SETTINGS).index(setting) + index
    truth = make(seed=seed)
    for method in methods:
        row = {"setting": setting, "method": method}
        if method == "welch":
            yield row | {"mse": welch_error(truth)}
            continue
        fit = hbest.sample(truth.series, seed=seed, threads=1, warn=False, **METHODS[method])
        row |= {"mse": metrics.squared_error(fit, truth), "coverage": metrics.coverage(fit, truth)}
        row["aepl"] = metrics.aepl(fit, truth, trim=trim)
        yield row | (mixing(fit) if method == "adaptive" else {})


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data-sets", type=int, default=30)
    parser.add_argument("--methods", nargs="+", default=list(METHODS), choices=METHODS)
    args = parser.parse_args()
    for setting in SETTINGS:
        rows = replicates(
            lambda i, s=setting: list(one_data_set(s, args.methods, i)), args.data_sets
        )
        table = rows.reindex(columns=["method", "mse", "coverage", "aepl", "rhat", "ess"])
        table = table.groupby("method", sort=False).agg(
            mse=("mse", "mean"),
            coverage=("coverage", "mean"),
            median_aepl=("aepl", "median"),
            mean_aepl=("aepl", "mean"),
            worst_rhat=("rhat", "max"),
            least_ess=("ess", "min"),
        )
        table["mse_vs_paper"] = table.mse / table.mse.get("paper", np.nan)
        show(setting, table, 4)


if __name__ == "__main__":
    main()
