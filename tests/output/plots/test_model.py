import sys
from itertools import combinations

import matplotlib
import numpy as np
import pytest
from IPython.core.formatters import DisplayFormatter
from matplotlib.figure import Figure, FigureBase
from matplotlib.legend import Legend
from matplotlib.quiver import Quiver
from matplotlib.text import Text

import kmjax
from kmjax._output.plots.canvas import new_figure
from kmjax._output.plots.histograms import plot_histograms
from kmjax._result import Caveat, Evidence
from kmjax._result.records import Estimates
from tests.result.builders import evidence_of, fit_of, holding, in_other_units, make_fit, with_noise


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


def test_coefficients_have_their_intervals_and_held_ones_are_hollow():
    fit = make_fit(**holding(make_fit(), {"D1[x]: 1": 0, "D1[x]: x^3": -1}))
    axes = fit.plot().axes[2]
    np.testing.assert_allclose(np.array(axes.collections[0].get_segments())[..., 1], fit.conf_int()[1:3])
    assert [line.get_xydata().tolist() for line in axes.lines[:2]] == [[[1, 1], [2, 0]], [[0, 0], [3, -1]]]
    assert axes.lines[1].get_markerfacecolor() == "white" and "Hollow" in axes.figure.get_suptitle()


def test_a_curve_that_is_held_at_zero_says_so_beside_the_naive_one():
    fit = make_fit(**holding(make_fit(), dict.fromkeys(make_fit().names[:4], 0)))
    drift, diffusion, *_ = fit.plot().axes
    assert ["held" in axes.get_ylabel() for axes in (drift, diffusion)] == [True, False]
    assert drift.get_ylim()[1] > curves(drift)["ignoring the noise"][1].max() > 1


def test_a_constant_is_the_same_number_in_its_curve_and_as_a_coefficient():
    _, curve, drift, diffusion, *_ = in_other_units("double-well", [10], [0]).plot().axes
    np.testing.assert_allclose(curves(curve)["fit"][1], 50)
    np.testing.assert_allclose(diffusion.lines[0].get_ydata(), [50, 0, 0])
    # The drift is x − x³/100.
    drawn = {
        tick.get_text(): y
        for tick, y in zip(drift.get_xticklabels(), drift.lines[0].get_ydata(), strict=True)
    }
    assert drawn == pytest.approx({"$1$": 0, "$x$$/10$": 10, "$x^{2}$$/10^{2}$": 0, "$x^{3}$$/10^{3}$": -10})


def test_a_component_of_another_size_has_its_factor_in_the_legend():
    axes = in_other_units("paper-2d", [1, 1e-3], [0, 0]).plot(panel="diffusion coefficients").axes[0]
    found = curves(axes)
    assert found["$D^{(2)}_{xx}$"][1][0] == 0.5
    assert found[r"$10^{6}\,$$D^{(2)}_{yy}$"][1][0] == pytest.approx(0.5)


@pytest.mark.parametrize(("error", "is_sure"), [(1e-3, True), (10, False)])
def test_the_flow_is_bold_only_where_the_drift_exceeds_its_errors(error, is_sure):
    x, y = kmjax.variables("x", "y")
    axes = (
        fit_of(kmjax.Process([-x - y, x - y], np.eye(2)), [[-2, 2]] * 2, error=error)
        .plot(panel="flow")
        .axes[0]
    )
    assert (max(axes.collections[0].get_linewidths()) > 0.5) == is_sure
    assert ("No drift" in axes.get_title(), len(axes.lines)) == (not is_sure, is_sure)


@pytest.mark.parametrize("error", [0.002, 0.3])
def test_the_band_of_a_density_is_filled_unless_it_would_flood_the_panel(error):
    axes = make_fit(error=error).plot(panel="density").axes[0]
    is_filled = "95 % band" in axes.get_legend_handles_labels()[1]
    assert is_filled == (error < 0.1) != ("Very uncertain" in axes.get_title())
    assert curves(axes)["fit"][1].max() > 0.4 * axes.get_ylim()[1]


def hatched(axes, places):
    areas = [path for each in axes.collections if each.get_hatch() for path in each.get_paths()]
    return [any(path.contains_point((place, 0.5)) for path in areas) for place in places]


def test_a_barrier_that_only_the_noise_fills_is_hatched_and_empty_ends_set_no_scale():
    rng = np.random.default_rng(0)
    hidden = rng.choice([-1, 1], (40, 500, 1)) + 0.1 * rng.normal(size=(40, 500, 1))
    evidence = evidence_of(hidden + 0.45 * rng.normal(size=hidden.shape))
    drift, diffusion, _, _, potential, density = (
        with_noise(kmjax.Noise(0.45**2), evidence=evidence).plot().axes
    )
    for axes in (drift, diffusion, potential, density):
        assert hatched(axes, [-2.1, -1, 0, 1, 2.1]) == [True, False, True, False, True]
    assert drift.get_ylim()[1] < 0.5 * curves(drift)["fit"][1].max()
    # Without a noise, the same samples show that the process did visit the barrier.
    (exact,) = with_noise(kmjax.Noise(1e-12), evidence=evidence).plot(panel="drift").axes
    assert hatched(exact, [0]) == [False]


def test_a_second_fit_on_the_same_axes_leaves_the_first_in_view():
    axes = Figure().subplots()
    for scale in (10, 1):
        in_other_units("double-well", [scale], [0]).plot(panel="diffusion", ax=axes, naive=False)
    assert axes.get_ylim()[1] > 50


@pytest.mark.parametrize(("name", "n"), [("double-well", 1), ("paper-2d", 2)])
def test_no_label_meets_another_or_leaves_the_figure(name, n):
    fit = in_other_units(
        name,
        [30] * n,
        [0] * n,
        variables=tuple(f"coordinate {axis} of the bead, in nm" for axis in range(n)),
        settings={"time_unit": "millisecond"},
        warnings=[Caveat(f"a-rather-long-code-{number}", "") for number in range(8)],
    )
    figure = fit.plot()
    figure.draw_without_rendering()
    found = [text for part in figure.findobj(FigureBase) for text in (*part.texts, *part.legends)]
    for axes in figure.axes:
        found += [axes.title, axes.xaxis.label, axes.yaxis.label]
        found += axes.get_xticklabels() if "coefficient" in axes.get_ylabel() else []
    boxes = [(each, box) for each in found if (box := each.get_window_extent()).width]
    assert not [(a, b) for (a, first), (b, second) in combinations(boxes, 2) if first.overlaps(second)]
    assert not [each for each, box in boxes if not all(figure.bbox.contains(*at) for at in box.corners())]


def test_a_label_is_broken_only_outside_its_mathematics():
    figure = new_figure(1.5, 1.5)
    figure.subplots().set_xlabel(r"\$5 $a + b + c + d + e + f$ \$6")
    figure.draw_without_rendering()
    assert "\n" in (label := figure.axes[0].get_xlabel()) and "$a + b + c + d + e + f$" in label


def test_the_key_of_a_single_panel_covers_none_of_it():
    figure = make_fit().plot(panel="drift")
    figure.draw_without_rendering()
    (key,) = figure.findobj(Legend)
    assert not key.get_window_extent().overlaps(figure.axes[0].bbox)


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
