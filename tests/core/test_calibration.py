"""Simulation-based calibration: with parameters from the prior and exponential ordinates, the
truth's rank among the draws is uniform."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import cycle

import numpy as np
import pytest
from hbest import _core
from hbest.posterior.curves import basis
from members import mean_draw, regression_draw
from scipy import stats

SIZE, MODES, COUNTS = 6, 2, [30, 45, 60, 45, 30, 200]
GROUPS, AGE = np.array([0, 0, 0, 1, 1, 1]), np.array([-1.0, 1, -1, 1, -1, 1])
DECAY_SD = 1 / np.sqrt(4 * np.pi) / np.r_[0.5, 1:SIZE]
# The default upper bounds allow spectra that span more than floating point holds.
PRIOR = {"tau_max": 4.0, "zeta_max": 4.0, "sigma2_alpha": 4.0, "intercept_mean": 1.0}
RANKS, BINS = 100, 10
# The least basis that has lines. They are common here, so that a wrong move has many to spoil.
LINED_SIZE, LINE_CHANCE, RARE_LINES = 17, 0.4, 0.2


def scale(rng, size=None, nu=2, low=0.001, high=4.0):
    return stats.t.ppf(rng.uniform(*stats.t.cdf([low, high], nu), size), nu)


def rows(rng, scales, level_sd, size=SIZE):
    sd = np.outer(scales, DECAY_SD[0] * 0.5 / np.r_[0.5, 1:size])
    sd[:, 0] = level_sd
    return rng.normal(0, sd)


def lines(rng, people, chance=LINE_CHANCE):
    """The sum of each person's lines."""
    slots, n_basis, b = (people, 3, 1), LINED_SIZE - 1, np.arange(LINED_SIZE)
    height = rng.normal(1.5, 1.5, slots) * (rng.random(slots) < chance)
    centre = np.pi * (rng.integers(9 * n_basis, size=slots) + 0.5) / (9 * n_basis)
    sd = rng.choice(np.geomspace(1.25, 8, 12), slots) / n_basis
    waves = np.where(b > 0, np.sqrt(2), 1) * np.cos(b * centre)
    return np.sum(height * sd * np.sqrt(2 / np.pi) * np.exp(-((b * sd) ** 2) / 2) * waves, axis=1)


def from_prior(model, rng):
    count, level = len(COUNTS), np.eye(SIZE)[0]
    if model == "independent":
        tau = scale(rng, count)
        return {"tau": tau, "individual": level + rows(rng, tau, 2)}
    truth = {"tau": scale(rng)}
    truth["population"] = level + rows(rng, [truth["tau"]] * 2, 2)
    theta = truth["population"][GROUPS]
    if model != "common":
        truth["zeta"] = scale(rng, count, nu=5, low=1.001)
        local, delta = truth["tau"], np.sqrt(0.1)
        if model == "adaptive":
            local, delta, effect_scale, modes = (
                scale(rng),
                scale(rng),
                scale(rng, 1),
                scale(rng, MODES),
            )
            truth |= {"local_scale": local, "delta": delta, "effect_scale": effect_scale}
            truth["mode_scale"] = np.sort(modes)
            means = rng.normal(0, 10, (3, MODES))
            scores = rng.normal(means[GROUPS] + AGE[:, None] * means[2])
            theta = theta + AGE[:, None] * rows(rng, effect_scale, 2)
            theta = theta + scores @ rows(rng, modes, modes * DECAY_SD[0])
        theta = theta + rows(rng, local * np.sqrt(truth["zeta"] ** 2 - 1), delta)
    if model == "adaptive":
        reported = regression_draw(theta, GROUPS, AGE[:, None], rng)
        truth |= {"population": reported[:2], "effect": reported[2:]}
    return truth | {"individual": theta}


def flat(model, rng):
    truth = from_prior(model, rng)
    groups = [] if model == "independent" else GROUPS.tolist()
    return truth, truth["individual"], (groups, [AGE.tolist()] if model == "adaptive" else [])


def learned(rng, cells, levels, size=SIZE, high=4.0):
    """The adaptive model, for series in these ``cells`` and under these nested ``levels``."""
    truth = {name: scale(rng, high=high) for name in ("tau", "local_scale", "delta")}
    modes, count = scale(rng, MODES, high=high), cells.max() + 1
    spreads = truth["local_scale"] * np.sqrt(scale(rng, len(cells), nu=5, low=1.001) ** 2 - 1)
    theta = (
        np.eye(size)[0]
        + rows(rng, [truth["tau"]] * count, 2, size)[cells]
        + rows(rng, spreads, truth["delta"], size)
    )
    scores = rng.normal(rng.normal(0, 10, (count, MODES))[cells])
    for name, nodes in levels.items():
        truth[name] = scale(rng, 2)
        theta += rows(rng, [truth[name][1]] * (nodes.max() + 1), truth[name][0], size)[nodes]
        scores += rng.normal(0, scale(rng, MODES), (nodes.max() + 1, MODES))[nodes]
    return truth | {"mode_scale": np.sort(modes)}, theta + scores @ rows(
        rng, modes, modes * DECAY_SD[0], size
    )


def nested(rng):
    """Three subjects in two conditions, unbalanced, whose recordings have two or three windows."""
    recordings = np.repeat(np.arange(7), [2, 3, 2, 2, 3, 2, 2])
    subjects, conditions = np.array([[0, 0, 0, 1, 1, 1, 2], [0, 0, 1, 0, 1, 1, 0]])[:, recordings]
    levels = {
        "subject_scale": subjects,
        "response_scale": 2 * subjects + conditions,
        "recording_scale": recordings,
    }
    truth, theta = learned(rng, conditions, levels)
    truth["individual"] = np.array([mean_draw(theta[recordings == at], rng) for at in range(7)])
    return truth, theta, ([], [], subjects.tolist(), conditions.tolist(), recordings.tolist())


def large(rng, size=SIZE, high=4.0):
    """Enough series for the sweep of a large cohort."""
    groups = np.arange(200) % 2
    truth, theta = learned(rng, groups, {}, size, high)
    theta += lines(rng, 200, RARE_LINES) if size == LINED_SIZE else 0
    truth["population"] = regression_draw(theta, groups, np.zeros((200, 0)), rng)
    ranked = {name: truth[name] for name in ("population", "delta", "local_scale")}
    return ranked | {"individual": theta[:6]}, theta, (groups.tolist(), [])


def lined_flat(rng):
    truth, theta = learned(rng, np.zeros(4, int), {}, LINED_SIZE)
    theta += lines(rng, 4)
    return truth | {"individual": theta}, theta, ([], [])


def lined_nested(rng, trials=1, by_condition=False):
    """Three subjects, each recorded in two conditions."""
    cells = np.arange(6).repeat(trials)
    subjects, conditions = np.divmod(cells, 2)
    levels = {"subject_scale": subjects} | ({"response_scale": cells} if trials > 1 else {})
    truth, theta = learned(rng, conditions, levels, LINED_SIZE)
    theta += lines(rng, 6)[cells] if by_condition else lines(rng, 3)[subjects]
    return truth | {"individual": theta}, theta, ([], [], subjects.tolist(), conditions.tolist())


def lined_lone(rng):
    tau = scale(rng)
    theta = np.eye(LINED_SIZE)[0] + rows(rng, [tau], 2, LINED_SIZE) + lines(rng, 1)
    return {"tau": tau, "population": theta, "individual": theta}, theta, ([], [])


LINED = {"lined flat": lined_flat, "lined nested": lined_nested, "lined lone": lined_lone}
LINED |= {
    f"lined conditions {k}": partial(lined_nested, trials=k, by_condition=True) for k in (1, 2)
}
DESIGNS = {"nested": nested, "large": large} | LINED
# With larger scales some spectra span over ten orders of magnitude, and need longer runs.
DESIGNS["lined large"] = partial(large, size=LINED_SIZE, high=0.7)
LENGTHS = {"nested": {"thin": 25}, "large": {"thin": 15, "tune": 200}}
LENGTHS |= {key: {"n_basis": LINED_SIZE - 1, "line_chance": LINE_CHANCE} for key in LINED}
LENGTHS["lined large"] = LENGTHS["large"] | {"n_basis": LINED_SIZE - 1, "line_chance": RARE_LINES}
LENGTHS["lined large"]["tau_max"] = 0.7
for key in LINED:
    LENGTHS[key]["lines_by_condition"] = int("conditions" in key)
    # A subject's scale takes longer to forget its last value, and ranks need it to.
    LENGTHS[key]["thin"] = 20 if key in ("lined flat", "lined lone") else 40


def ranks(model, sampler, index):
    rng = np.random.default_rng([7, index])
    truth, thetas, labels = DESIGNS[model](rng) if model in DESIGNS else flat(model, rng)
    series = []
    for theta, m in zip(thetas, cycle([100, 200, 400] if "lined" in model else COUNTS)):
        angles = np.pi * np.arange(1, m + 1) / m
        series.append(("", angles, rng.exponential(np.exp(basis(angles, len(theta)) @ theta)), 1.0))
    model, length = ("adaptive", LENGTHS[model]) if model in DESIGNS else (model, {})
    settings = PRIOR | {"model": model, "sampler": sampler, "n_basis": SIZE - 1, "n_modes": MODES}
    settings |= {"chains": 1, "draws": RANKS - 1, "thin": 20, "tune": 300, "seed": index}
    text = [(name, str(value)) for name, value in (settings | length).items()]
    arrays = _core.sample(_core.Data(series, *labels), text, lambda *_: None)
    draws = {name: np.sort(x[0]) if name == "mode_scale" else x[0] for name, _, x in arrays}
    if "individual" in draws:
        draws["individual"] = draws["individual"][:, : len(truth["individual"])]
    return np.concatenate(
        [np.ravel((draws[name] < value).sum(axis=0)) for name, value in truth.items()]
    )


def least_p_value(model, sampler, replicates):
    """Over all parameters, with Bonferroni's correction."""
    with ThreadPoolExecutor(2) as pool:
        table = np.array(list(pool.map(lambda i: ranks(model, sampler, i), range(replicates))))
    counts = [np.bincount(column * BINS // RANKS, minlength=BINS) for column in table.T]
    return stats.chisquare(counts, axis=1).pvalue.min() * len(counts)


@pytest.mark.parametrize("model", ["paper", "adaptive", "common", "independent"])
def test_ranks_are_uniform(model):
    assert least_p_value(model, "fast", 500) > 0.001


@pytest.mark.parametrize(
    ("design", "replicates"), [("nested", 300), ("large", 100), ("lined large", 50)]
)
def test_ranks_are_uniform_in_other_designs(design, replicates):
    assert least_p_value(design, "fast", replicates) > 0.001


@pytest.mark.parametrize("design", LINED)
def test_ranks_are_uniform_with_lines(design):
    assert least_p_value(design, "fast", 300) > 0.001


def test_published_ranks_are_not():
    assert least_p_value("paper", "published", 30) < 0.001
