import re
from html.parser import HTMLParser

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kmjax
from kmjax._output.report.text import rounded
from kmjax._result import Caveat
from tests.result.builders import (
    SETTINGS,
    holding,
    in_other_units,
    make_fit,
    make_noise_fit,
    two_noises,
    with_noise,
)

ODD = ("<script>$a$\\(", "\x1b[2J\nb\u202e")


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (1.23456, 0.0123, "1.235 ± 0.012"),
        (1.23456, 0.0996, "1.23 ± 0.10"),
        (-0.00001, 0.02, "0.000 ± 0.020"),
        (14567.0, 123.0, "14570 ± 120"),
        (-1.2345e-7, 2.1e-9, "(-1.235 ± 0.021)e-07"),
        (6.02e23, 3e21, "(6.020 ± 0.030)e+23"),
        (0.5, 0.0, "0.5"),
        (2e-9, 0.0, "2e-09"),
        (0.123456, np.nan, "0.1235 ± ?"),
        (0.123456, np.inf, "0.1235 ± ?"),
    ],
)
def test_rounding(value, error, text):
    assert rounded(value, error).text() == text


@settings(derandomize=True, deadline=None, database=None)
@given(st.floats(-1e6, 1e6), st.floats(1e-6, 1e6), st.integers(-200, 200))
def test_rounding_moves_a_value_by_a_small_part_of_its_error(value, error, decade):
    value, error = value * 10.0**decade, error * 10.0**decade
    shown = rounded(value, error)
    assert abs(float(f"{shown.value}e{shown.exponent}") - value) <= 0.051 * error
    assert abs(float(f"{shown.error}e{shown.exponent}") - error) <= 0.051 * error


def test_the_summary_states_what_a_reader_needs():
    caveat = Caveat("model-rejected", "Try a higher degree.")
    text = " ".join(make_fit(covariance=0.02**2 * np.eye(9), warnings=(caveat,)).summary().split())
    for part in (
        "D1[x] = (0.000 ± 0.020) + (1.000 ± 0.020) x + (0.000 ± 0.020) x^2 - (1.000 ± 0.020) x^3",
        "D2[x,x] = (0.500 ± 0.020)",
        "dX = D1(X) dt + sqrt(D2(X)) dW D2 has no factor 2",
        "Columns: x 20,000 samples in 40 trajectories, dt = 0.01",
        "relaxation, samples 2.00 ± 0.13",
        "A of dY = -A Y dt 50 B of sqrt(B) dW 6.25",
        "method = integral",
        "12.5 on 14 degrees of freedom, p = 0.57",
        "model-rejected: Try a higher degree.",
    ):
        assert part in text


def test_held_terms_are_marked_and_zeros_left_out():
    held = {
        "D1[x]: 1": 0,
        "D1[x]: x^2": 0,
        "D1[x]: x^3": -1,
        "D2[x,x]: 1": 0,
        "D2[x,x]: x": 0,
        "D2[x,x]: x^2": 0,
    }
    text = " ".join(make_fit(**holding(make_fit(), held)).summary().split())
    assert re.search(
        r"D1\[x\] = \(1\.0+ ± [\d.]+\) x - 1 x\^3 \[held\] Diffusion D2\[x,x\] = 0 \[held\]", text
    )


@pytest.mark.parametrize(
    ("model", "held", "shown", "hidden"),
    [
        ("white", {"M[x,x]": 0}, "standard deviation", "relaxation"),
        ("none", {"M[x,x]": 0, "V[x,x]": 0}, "noise: none\n", "standard deviation"),
        ("correlated", {"M[x,x]": 0.5, "V[x,x]": 0.1}, "correlated (held)", "0.1 ±"),
        ("correlated", {"M[x,x]": -0.5}, "relaxation", "A of"),
    ],
)
def test_each_noise_model_shows_what_it_has(model, held, shown, hidden):
    text = make_fit(noise_model=model, **holding(make_fit(), held)).summary()
    assert shown in text
    assert hidden not in text


def test_a_sum_of_noises_shows_each_part_and_each_matrix():
    fit = with_noise(two_noises(1), covariance=0.003**2 * np.eye(10))
    text = " ".join(fit.summary().split())
    assert (
        "noise: white+correlated standard deviation 0.2500 ± 0.0085 "
        "white part standard deviation 0.150 ± 0.010 "
        "correlated part standard deviation 0.2000 ± 0.0075 relaxation, samples 4.000 ± 0.062 "
    ) in text
    assert "covariance W 0.0225 ± 0.0030 covariance V 0.0400 ± 0.0030 step correlation M 0.7788" in text
    assert "correlated part" in fit._repr_html_()


def test_a_finite_memory_shows_each_covariance():
    fit = with_noise(kmjax.Noise.from_autocovariance([0.3, 0.2, 0.1]))
    assert re.search(r"C0 +0\.30.*\n.*C1 +0\.20.*\n.*C2 +0\.10", fit.summary())
    assert "relaxation" not in fit.summary()


@pytest.mark.parametrize("show", ["summary", "_repr_html_"])
def test_the_instrument_and_the_settings_are_told_in_words(show):
    fit = with_noise(kmjax.Noise(0.1, 0.5), exposure=0.5, lowpass=2, settings=SETTINGS)
    text = " ".join(getattr(fit, show)().split())
    for part in (
        "dt = 0.01 day.",
        "relaxation, day",
        "19,000 were used and 960 were not",
        "an exposure of 0.5 dt (0.005 day), and a filter with a time constant of 2 dt (0.02 day)",
        "the least exposure that explains them",
        "only V - D2 T/6 can be known",
        "the drift moves by 2.5 % (0.7 standard errors) and the diffusion moves by 1.0 % (1.9 standard",
    ):
        assert part in text
    assert "exposure" not in getattr(make_fit(), show)()


def test_four_dimensions_show_every_term_in_lines_that_fit():
    equations = make_fit("paper-4d").summary().split("Drift")[1].split("Fixed points")[0]
    assert equations.count("±") == 4 * 35 + 10 * 15
    assert max(map(len, equations.splitlines())) <= 100


def test_far_from_the_origin_the_centred_equations_are_added():
    text = in_other_units("double-well", [1], [300]).summary()
    assert "x' = x - 300" in text
    assert re.search(r"- \(1\.0+ ± [\d.]+\) x'\^3", text)
    assert "x'" not in in_other_units("double-well", [1], [0.5]).summary()


@pytest.mark.parametrize("make", [make_fit, make_noise_fit])
def test_names_cannot_act_on_a_terminal(make):
    fit = make("paper-2d", variables=ODD, warnings=(Caveat("a", ODD[1]),), settings={"weights": ODD[1]})
    assert fit.summary().replace("\n", "").isprintable()
    assert 'x2 = "\\x1b[2J\\nb\\u202e"' in fit.summary()
    assert repr(fit).isprintable()
    assert len(repr(fit)) < 200


@pytest.mark.parametrize("make", [make_fit, make_noise_fit])
def test_names_stay_text_in_a_notebook(make):
    fit = make("paper-2d", variables=ODD, warnings=(Caveat("a-code", ODD[0]),), settings={"weights": ODD[0]})
    tags, pieces, parser = [], [], HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda tag, _: tags.append(tag), pieces.append
    parser.feed(fit._repr_html_())
    assert "script" not in tags
    assert f"a-code: {ODD[0]}" in "".join(pieces)
    assert all(piece in ("$", "\\") for piece in pieces if "$" in piece or "\\" in piece)


def test_a_notebook_shows_typeset_terms_with_errors():
    page = make_fit(covariance=0.02**2 * np.eye(9))._repr_html_()
    assert "− (1.000 ± 0.020) <i>x</i><sup>3</sup>" in page
    assert "× 10<sup>−12</sup>" in in_other_units("double-well", [2e-6], [0])._repr_html_()


def test_notes_on_the_data_are_shown_as_text():
    settings = {"notes": ["3 spikes were dropped.", "<b>\x1b"]}
    for fit in (make_fit(settings=settings), make_noise_fit(settings=settings)):
        assert "Notes\n  3 spikes were dropped.\n  <b>\\x1b\n" in fit.summary()
        assert "3 spikes were dropped.<br>&lt;b&gt;" in fit._repr_html_()
        assert "Choices" not in fit.summary()
    assert "Notes" not in make_fit(settings={"notes": 3}).summary()


def test_a_proportional_noise_is_shown_by_its_share_alone():
    text = with_noise(kmjax.Noise.proportional(0.1), log_likelihood=1.0).summary()
    assert re.search(r"noise: proportional\n  standard deviation / signal  0\.10\d+ ± 0\.00\d+\n\n", text)
