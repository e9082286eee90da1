"""Plots show the fit's numbers, on the caller's axes, without pyplot."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hbest import plots, simulate
from hbest.output import style
from helpers import noise, python, quick, run
from matplotlib.figure import Figure

HF = {"HF": (0.15, 0.4)}
PLOTS = {
    plots.population: ((), lambda fit: fit.spectrum().estimate[0]),
    plots.groups: ((), lambda fit: fit.spectrum().estimate[1]),
    plots.series: (("s03",), lambda fit: fit.spectrum(level="individual").estimate[3]),
    plots.contrast: (
        ("treated", "control"),
        lambda fit: np.exp(fit.difference("treated", "control").estimate),
    ),
    plots.effect: (("age",), lambda fit: fit.effects().estimate[0]),
    plots.between_sd: ((), lambda fit: fit.between_sd().estimate[0]),
    plots.modes: ((), lambda fit: fit.modes().estimate[0]),
    plots.forest: ((HF,), lambda fit: np.sort(fit.band_power(HF, "individual").estimate[:6])[::-1]),
    plots.traces: (("tau",), lambda fit: fit.array("tau")[2]),
}


@pytest.mark.parametrize("plot", PLOTS)
def test_a_plot_draws_the_fits_numbers(fit, plot):
    args, expected = PLOTS[plot]
    ax = Figure().add_subplot()
    assert plot(fit, *args, ax=ax) is ax
    assert any(np.array_equal(data, expected(fit)) for line in ax.lines for data in line.get_data())


def test_names_are_not_mathematics():
    fit = quick(
        dict(zip([r"$\bad$", "b", "c", "d"], noise(4), strict=True)),
        groups=["_x", "_x", "$^$", "$^$"],
    )
    for ax in (
        plots.series(fit, r"$\bad$"),
        plots.forest(fit, HF),
        plots.contrast(fit, "_x", "$^$"),
        fit.plot(),
    ):
        assert plots.to_png(ax).startswith(b"\x89PNG")
    assert [text.get_text().strip() for text in ax.get_legend().get_texts()] == [r"\$^\$", "_x"]


def test_plots_from_many_threads_are_alike(fit):
    with ThreadPoolExecutor(4) as pool:
        assert len(set(pool.map(lambda _: plots.to_png(fit.plot()), range(8)))) == 1


def test_a_report_never_imports_pyplot(tmp_path):
    code = """
    hbest.report.write_report(quick(noise()), "r.html")
    print("matplotlib.pyplot" in sys.modules)
    """
    assert run(python(code), cwd=tmp_path).stdout == "False\n"


@pytest.mark.parametrize("span", [1.01, 1.5, 2.7, 4, 7.9, 8.1, 40, 299, 301, 1e12])
def test_a_log_axis_always_has_labels_to_read_it_by(span):
    for low in np.geomspace(0.1, 1, 7):
        ax = style.axes(None)
        ax.set_xlim(low, low * span)
        style.log_axis(ax, "x")
        assert sum(low <= tick <= low * span for tick in ax.get_xticks()) >= 2


@pytest.mark.parametrize(
    "limits", [(0.002, 0.3), (0.6, 0.9), (0.97, 1.02), (1.4, 900), (1e-9, 1e7)]
)
def test_a_ratio_axis_marks_one(limits):
    ax = style.axes(None)
    ax.set_ylim(limits)
    style.log_axis(ax, "y", is_ratio=True)
    assert 1 in ax.get_yticks()
    assert ax.get_ylim()[0] <= 1 <= ax.get_ylim()[1]


def test_a_contrast_shows_its_regions():
    cohort = simulate.cohort({"control": 1, "treated": 3}, seed=1)
    fit = quick(cohort.series, groups=cohort.groups)
    found, ax = fit.regions("treated", "control"), plots.contrast(fit, "treated", "control")
    inside = found.frequency[found.p_value <= 0.05]
    ends = ax.collections[-1].get_paths()[0].get_extents().intervalx
    assert ends == pytest.approx(inside[[0, -1]].values, abs=0.003)
