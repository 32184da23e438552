import sys

import matplotlib
import numpy as np
import pytest
from IPython.core.formatters import DisplayFormatter
from matplotlib.figure import Figure
from matplotlib.quiver import Quiver
from matplotlib.text import Text

import kmjax
from kmjax._output.plots.histograms import plot_histograms
from kmjax._result import Caveat, Evidence
from kmjax._result.records import Estimates
from tests.result.builders import fit_of, holding, in_other_units, make_fit


def curves(axes):
    return {line.get_label(): line.get_xydata().T for line in axes.lines}


def texts(figure):
    return [text.get_text() for text in figure.findobj(Text)]


def test_the_curves_are_the_fit_its_band_and_the_naive_estimate():
    fit = make_fit(error=0.03)
    drift, diffusion, *_ = fit.plot().axes
    x, y = curves(drift)["fit"]
    np.testing.assert_allclose(y, x - x**3, atol=1e-12)
    outline = drift.collections[0].get_paths()[0].vertices[:, 1]
    np.testing.assert_allclose(outline.max(), fit.drift_band(x).upper.max())
    assert diffusion.get_title("right").startswith("ignoring the noise: 5.")
    x, y = curves(diffusion)["ignoring the noise"]
    inflated = 0.5 + 2 * 0.25**2 * (1 - np.exp(-0.5)) / 0.01
    assert y[np.abs(x) < 1].mean() == pytest.approx(inflated, rel=4 * np.sqrt(2 / fit.samples))


def test_coefficients_have_their_intervals_and_held_zeros_are_left_out():
    fit = make_fit(**holding(make_fit(), {"D1[x]: 1": 0, "D1[x]: x^3": -1}))
    axes = fit.plot().axes[2]
    np.testing.assert_allclose(np.array(axes.collections[0].get_segments())[..., 1], fit.conf_int()[1:3])
    assert [list(line.get_ydata()) for line in axes.lines[:2]] == [[1, 0], [-1]]


@pytest.mark.parametrize(("scale", "offset"), [([1, 1], [0, 0]), ([1e-7, 300], [0, 5e7])])
def test_the_flow_marks_the_fixed_points_in_any_units(scale, offset):
    flow = in_other_units("paper-2d", scale, offset).plot().axes[0]
    found = sorted((line.get_label(), *((line.get_xydata()[0] - offset) / scale)) for line in flow.lines)
    assert [kind for kind, *_ in found] == ["saddle", "stable point", "stable point"]
    np.testing.assert_allclose([point for _, *point in found], [[0, 0], [-1, 1], [1, 1]], atol=1e-6)


def test_the_naive_curve_can_be_left_out_and_never_sets_the_scale():
    for panel in ("drift", "diffusion"):
        shown, left_out = (make_fit().plot(panel=panel, naive=naive).axes[0] for naive in (True, False))
        assert "ignoring the noise" in curves(shown) and "ignoring the noise" not in curves(left_out)
        assert np.ptp(left_out.get_ylim()) < np.ptp(shown.get_ylim()) < 1.2 * np.ptp(left_out.get_ylim())


def test_a_single_panel_is_drawn_on_the_users_axes_and_nothing_else_changes():
    fit, figure = make_fit("paper-2d", warnings=[Caveat("a-code", "")], settings={"time_unit": "s"}), Figure()
    mine, other = figure.subplots(1, 2)
    assert fit.plot(panel="D2[y,y]", ax=mine) is figure
    x, y = curves(mine)["fit"]
    np.testing.assert_allclose(y, 0.5 * (1 + x**2))
    assert mine.get_ylabel() == "$D^{(2)}_{yy}$, per s"
    assert figure.axes == [mine, other] and not other.lines and not figure.get_suptitle()
    for wrong in ({"ax": other}, {"panel": "potential"}):
        with pytest.raises(kmjax.InputError, match=r"Name the one to draw: 'D1\[x\]'.*'flow'"):
            fit.plot(**wrong)
    with pytest.raises(kmjax.InputError, match="one Axes"):
        fit.plot(panel="flow", ax=figure)


def test_the_potential_and_the_density_are_drawn_or_the_reason_why_not():
    *_, potential, density = make_fit().plot().axes
    x, y = curves(potential)["fit"]
    np.testing.assert_allclose(y, (x**2 - 1) ** 2 / 4, atol=1e-12)
    weights = np.exp(-4 * y)
    np.testing.assert_allclose(curves(density)["fit"][1], weights / np.trapezoid(weights, x), rtol=1e-3)
    free = fit_of(kmjax.Process(0, 1), [0, 1]).plot(panel="density")
    assert "does not hold the process" in " ".join(" ".join(texts(free)).split())


@pytest.mark.parametrize("rate", [0.3, 0])
def test_a_current_is_drawn_only_if_there_is_one(rate):
    x, y = kmjax.variables("x", "y")
    fit = fit_of(kmjax.Process([-x - rate * y, -y + rate * x], np.eye(2)), [[-2.2, 2.2]] * 2)
    axes = fit.plot(panel="density").axes[0]
    arrows = axes.findobj(Quiver)
    assert ("No current" in axes.get_title(), len(arrows)) == (not rate, bool(rate))
    for each in arrows:
        np.testing.assert_allclose(
            np.angle((each.U + 1j * each.V) / (each.X + 1j * each.Y)), np.pi / 2, atol=0.03
        )


def test_histograms_have_typeset_labels():
    names = (*make_fit("paper-2d").names, "T1", "D1[x]: $")
    ones = np.ones((2, len(names)))
    estimates = {"one": Estimates(names, ones[0], ones, ones, ones[:, 0], ("", ""))}
    figure = plot_histograms(estimates, ["D1[y]: x^2*y", "D2[x,y]: 1", "M[y,x]", "D1[x]: $"], None, None)
    assert [axes.get_xlabel() for axes in figure.axes] == [
        r"$D^{(1)}_{y}$: $x^{2}\,y$",
        "$D^{(2)}_{xy}$: $1$",
        "$M_{yx}$",
        r"D1[x]: \$",
    ]


def test_a_cut_follows_the_variable_that_matters():
    axes = {axes.get_ylabel(): axes for axes in make_fit("paper-4d").plot().axes}["$D^{(2)}_{zz}$"]
    x, y = curves(axes)["fit"]
    assert axes.get_xlabel() == "$x$"
    np.testing.assert_allclose(y, 0.5 * (1 + x**2))


def test_odd_names_and_warnings_are_drawn_as_text(tmp_path):
    names = ("cost $\\nocommand{$ 5%", "a_b_c^\x1b\n")
    figure = make_fit("paper-2d", variables=names, warnings=[Caveat("$\\x$", "")]).plot(tmp_path / "fit.png")
    assert figure.axes[0].get_xlabel() == "$x_{1}$: cost \\$\\nocommand{\\$ 5%"
    assert "Warnings: $\\x$" in texts(figure)
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")


def test_a_loaded_fit_shows_the_same_single_image_and_no_state_is_left(tmp_path):
    fit, before = make_fit(), dict.copy(matplotlib.rcParams)
    pyplot = sys.modules.get("matplotlib.pyplot")
    managed = pyplot and pyplot.get_fignums()
    fit.save(tmp_path / "fit.json")
    figure = fit.plot()
    shown, _ = DisplayFormatter().format(figure)
    assert isinstance(figure, Figure)
    assert set(shown) == {"text/plain", "image/png"}
    assert shown == DisplayFormatter().format(kmjax.load(tmp_path / "fit.json").plot())[0]
    assert dict.copy(matplotlib.rcParams) == before
    assert sys.modules.get("matplotlib.pyplot") is pyplot
    assert (pyplot and pyplot.get_fignums()) == managed


def test_a_failed_fit_is_still_drawn(tmp_path):
    make_fit(covariance=np.full((9, 9), np.inf)).plot(tmp_path / "fit.pdf")
    assert (tmp_path / "fit.pdf").read_bytes().startswith(b"%PDF")


def test_without_a_sample_only_the_coefficients_are_drawn():
    figure = make_fit(evidence=Evidence((), np.arange(1, 3), np.zeros((2, 1, 1)), None, None)).plot()
    assert [axes.get_ylabel() for axes in figure.axes] == ["drift coefficient", "diffusion coefficient"]


@pytest.mark.parametrize("name", ["fit", "fit.csv"])
def test_an_unknown_format_is_refused_and_nothing_written(name, tmp_path):
    with pytest.raises(kmjax.InputError, match=r"\.png"):
        make_fit().plot(tmp_path / name)
    assert not list(tmp_path.iterdir())
