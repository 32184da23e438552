"""Each fault is named, and the remedy that the message spells out gives the truth.

The fits of the linear process share one shape, so they cost one compilation.
"""

import ast
import os
import re
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

import kmjax
from benchmarks.diagnoses.__main__ import first_cause
from benchmarks.diagnoses.planting import FAULTS as PLANTED
from benchmarks.diagnoses.planting import recording
from tests.checks.known_models import paths
from tests.cli.running import succeed
from tests.fit.cases import WELL_SCATTER, WELL_VALUES, assert_recovers, codes, quiet_fit, relaxing, well

DT, LENGTH = 0.05, 40_000
TIME = DT * np.arange(LENGTH)
LINEAR = {"drift_degree": 1, "diffusion_degree": 0, "max_lag": 24}


def clean(seed=0, length=LENGTH, dt=DT):
    """Rate 1 and D2 = 2."""
    return relaxing(length, np.exp(-dt), 1, seed)


def fitted(data, **options):
    return quiet_fit(data, DT, **LINEAR | options)


def message(fit, code):
    return next(warning.message for warning in fit.warnings if warning.code == code)


def advice(text, name):
    """The keyword as the message spells it, ready to be passed on."""
    return {name: ast.literal_eval(re.search(rf"\b{name}=(\[.*?\]|'.*?'|\w+(\.\d+)?)", text)[1])}


def assert_true(fit, widest=2.6):
    """The exact likelihood of the clean series has errors of √(2 / duration) and 2 √(2 / LENGTH).

    A fit widens them up to 2.5 times when the data hint at a noise, as those of `clean` do.
    """
    assert codes(fit) == []
    for name, truth, least in [("D1[x]: x", -1, 0.032), ("D2[x,x]: 1", 2, 0.015)]:
        assert abs(fit[name].value - truth) < 3.5 * fit[name].stderr < 3.5 * widest * least


def spiked(height):
    series = clean()
    series[[777, 30_000]] += height
    return series


def filled(slope):
    series = clean()
    for start in range(3000, LENGTH, 8000):
        series[start : start + 801] = series[start] + slope * np.linspace(
            0, series[start + 800] - series[start], 801
        )
    return series


FAULTS = {
    "frozen": ("stuck-values", "drop_outliers", lambda: filled(0)),
    "interpolated": ("stuck-values", "drop_outliers", lambda: filled(1)),
    "spikes": ("outliers", "drop_outliers", lambda: spiked([6, -40])),
    "hum": ("periodic-signal", "subtract_period", lambda: clean() + 0.3 * np.sin(17.123456 * TIME)),
    "season": ("periodic-signal", "subtract_period", lambda: clean() + np.sin(2 * np.pi * TIME / 36.5)),
    "pulses": ("periodic-signal", "subtract_period", lambda: clean() + np.exp(3 * np.cos(TIME)) / 10),
    "trend": ("not-stationary", "subtract", lambda: clean() + TIME / 1000),
    "far centres": (
        "trajectories-differ",
        "subtract",
        lambda: [track + 50 * i for i, track in enumerate(np.split(clean(), 10))],
    ),
    "far centres, beside which the motion passes for noise": (
        "trajectories-differ",
        "subtract",
        lambda: [track + 50 * np.sin(i) for i, track in enumerate(np.split(clean(), 20))],
    ),
    "near centres": (
        "trajectories-differ",
        "subtract",
        lambda: [track + 0.4 * (-1) ** i for i, track in enumerate(np.split(clean(), 10))],
    ),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_the_first_warning_names_the_cause_and_its_remedy_gives_the_truth(fault):
    code, name, make = FAULTS[fault]
    first = fitted(make()).warnings[0]
    assert first.code == code
    mended = fitted(make(), **(remedy := advice(first.message, name)))
    assert_true(mended)
    assert np.all(mended.settings[name] == np.array(remedy[name]))


def test_a_trend_in_every_trajectory_is_named_although_the_motion_passes_for_noise():
    """A constant drift under a noise of five samples describes these tracks well."""
    tracks = [track + np.linspace(0, 10, len(track)) for track in np.split(clean(dt=4 * DT), 8)]
    misled = fitted(tracks)
    assert misled.test.p_value > 0.01 and abs(misled["D1[x]: x"].value) < 0.1
    mended = fitted(tracks, **advice(message(misled, "not-stationary"), "subtract"))
    assert abs(mended["D1[x]: x"].value + 4) < 3.5 * mended["D1[x]: x"].stderr < 0.6


def test_centres_are_named_although_they_pass_for_a_slow_process_that_fits_well():
    """The tracks have a rate of 0.0645, and centres that scatter by 0.8 of their own spread."""
    data, keywords = recording(PLANTED["centres differ"], "tracks", 101)
    misled = quiet_fit(data, **keywords)
    assert misled.test.p_value > 0.01 and abs(misled["D1[x]: x"].value) < 0.01
    mended = quiet_fit(data, **keywords, **advice(message(misled, "trajectories-differ"), "subtract"))
    assert abs(mended["D1[x]: x"].value + 0.0645) < 3.5 * mended["D1[x]: x"].stderr < 0.012


def test_spikes_are_named_by_trajectory_and_by_their_number_as_recorded():
    tracks = np.split(clean(length=2 * LENGTH), 2)
    tracks[1][500] = 30
    assert "sample 500 of trajectory 1 " in message(fitted(tracks, every=2), "outliers")


def test_a_drifting_stage_is_taken_from_tracks_that_start_at_different_frames(tmp_path):
    rng = np.random.default_rng(0)
    stage, rows = np.cumsum(relaxing(1000, 0.95, 0.25, 1)), []
    for number, first in enumerate(rng.integers(0, 900, 400)):
        frames = first + np.arange(100)
        rows.append(np.c_[0 * frames + number, frames, stage[frames] + np.cumsum(rng.normal(size=100))])
    np.savetxt(path := tmp_path / "t.csv", np.vstack(rows), "%.9g", ",", header="track,frame,x", comments="")
    assert kmjax.read(path, dt=1).starts == tuple(each[0, 1] - np.vstack(rows)[:, 1].min() for each in rows)
    free = {"drift_degree": 0, "diffusion_degree": 0}
    first = quiet_fit(path, 1, **free).warnings[0]
    assert first.code == "common-drift"
    fit = quiet_fit(path, 1, **free, **advice(first.message, "subtract"))
    assert codes(fit) == [] and abs(fit["D2[x,x]: 1"].value - 1) < 3.5 * fit["D2[x,x]: 1"].stderr < 0.07


def test_a_common_motion_needs_company_and_no_inputs():
    with pytest.raises(kmjax.InputError, match="needs at least 3 trajectories"):
        fitted(np.split(clean(), 2), subtract="common")
    with pytest.raises(kmjax.InputError, match="response to the inputs"):
        fitted(np.split(np.c_[clean(), clean(1)], 10), subtract="common", inputs=1)


@pytest.mark.parametrize(("size", "period", "place"), [(0.12, 3, 1), (3, 40, 0)])
def test_the_larger_of_two_faults_comes_first(size, period, place):
    """The jumps hold a third of D2. The hum holds an eighth of the squared steps, or most of the variance."""
    rng = np.random.default_rng(1)
    kicks = (rng.random(LENGTH) < 0.005) * rng.choice([-3.2, 3.2], LENGTH)
    hum = size * np.sin(2 * np.pi * np.arange(LENGTH) / period)
    found = codes(fitted(clean() + lfilter([1], [1, -np.exp(-DT)], kicks) + hum))
    assert (found[place], found[1 - place]) == ("periodic-signal", "jumps")


def test_options_are_blamed_only_after_a_trial_without_them():
    noisy = clean() + relaxing(LENGTH, 0, 0.1, seed=2)
    text = message(fitted(noisy, noise="none"), "model-rejected")
    assert_true(mended := fitted(noisy, **advice(text, "noise")), widest=4)
    assert float(re.search(r"a trial gives p = (\S+):", text)[1]) == pytest.approx(
        mended.test.p_value, rel=0.5
    )
    assert "noise=" not in message(quiet_fit(well(), drift_degree=1, noise="correlated"), "model-rejected")


def test_a_noise_that_a_wrongly_held_exponent_distorts_is_not_blamed_on_blur():
    if not os.environ.get("KMJAX_DATA"):
        pytest.skip("it needs the real data: set KMJAX_DATA")
    rates = kmjax.read(Path(os.environ["KMJAX_DATA"]) / "Irates.rda", columns="r1").trajectories[0][211:509]
    model = kmjax.Process("a - b*x", "(s*x^g)^2", parameters={"a": 1.0, "b": 0.1, "s": 0.3, "g": 1.0})
    fit = quiet_fit(rates, 1 / 12, model=model, noise="none", hold={"g": 0.5})
    assert "leave out hold" in fit.warnings[0].message and "too-smooth" not in codes(fit)


def test_rare_hops_are_counted_and_not_blamed_on_a_change_in_time():
    """A crossing leads from the bottom of one well to that of the other."""
    path = paths("deep wells", 40_000, [0.12], np.random.default_rng(3))[0]
    crossings = np.count_nonzero(np.diff(np.sign(path[abs(path) > 1])))
    fit = quiet_fit(path, 0.12)
    assert codes(fit) == ["series-too-short"] and f"only {crossings} times" in fit.warnings[0].message


@pytest.mark.parametrize("kind", ["uneven", "input", "inertia", "tracks"])
def test_faults_are_named_in_every_kind_of_recording(kind):
    for name in ("wraps", "frozen", "jumps", "periodic signal"):
        data, keywords = recording(PLANTED[name], kind, 0)
        assert first_cause(quiet_fit(data, **{"dt": None} | keywords)) == PLANTED[name].named, name


def test_a_rejection_without_a_cause_says_what_was_ruled_out_and_what_is_left():
    """This oscillator's model is right. It turns by 0.16 in a step, which 8·10⁴ samples make too coarse."""
    data, keywords = recording(PLANTED["none"], "inertia", 0)
    text = message(quiet_fit(data, **keywords), "model-rejected")
    assert re.search("No cause was found.* Ruled out: .*a higher degree of the drift", text)
    assert codes(quiet_fit(data, **keywords, **advice(text, "method"))) == []


def test_the_summary_says_which_checks_could_not_run():
    times = np.cumsum(np.random.default_rng(0).exponential(size=LENGTH))
    walk = np.cumsum(np.random.default_rng(1).normal(size=LENGTH) * np.diff(times, prepend=0) ** 0.5)
    fit = quiet_fit(walk, None, times=times, drift_degree=0, diffusion_degree=0)
    assert "Checks that cannot run on these data: anomalous-diffusion." in fit.summary()
    assert "cannot run" not in fitted(clean()).summary()


def test_a_change_of_a_drift_that_is_zero_is_not_given_in_per_cent():
    walk = np.cumsum(np.random.default_rng(1).normal(size=LENGTH)) + relaxing(LENGTH, 0, 1, seed=2)
    text = message(fitted(walk, drift_degree=0, noise="none"), "model-rejected")
    assert re.search(r"the drift by [\d.]+ standard errors and the diffusion by [\d.]+ % \(", text)


def test_blur_is_mended_by_the_exposure():
    blurred = clean(length=20 * LENGTH, dt=DT / 20).reshape(-1, 20).mean(axis=1)
    text = message(fitted(blurred, exposure=0), "too-smooth")
    assert "inertia" not in text
    assert_true(fitted(blurred, **advice(text, "exposure")))


@pytest.mark.parametrize("every", [1, 2])
def test_a_filter_is_mended_by_its_time_constant_as_recorded(every):
    fine, time = 20, 0.8 * every
    decay = np.exp(-1 / (time * fine))
    signal = clean(length=fine * every * LENGTH, dt=DT / every / fine)
    filtered = lfilter([1 - decay], [1, -decay], signal)[::fine]
    text = message(quiet_fit(filtered, DT / every, every=every, **LINEAR), "too-smooth")
    assert text.index("lowpass") < text.index("inertia=True")
    assert advice(text, "lowpass")["lowpass"] == pytest.approx(time, rel=0.1)
    assert_true(quiet_fit(filtered, DT / every, every=every, **LINEAR, **advice(text, "lowpass")), widest=4)


def test_an_angle_is_mended_by_its_period():
    """D1 = sin x and D2 = 1, which hold the angle near the place where it wraps."""
    angle, kicks = np.zeros(LENGTH), np.random.default_rng(0).normal(size=(LENGTH, 5)) * np.sqrt(DT / 5)
    x = np.pi
    for time, row in enumerate(kicks.tolist()):
        for kick in row:
            x += np.sin(x) * DT / 5 + kick
        angle[time] = (x + np.pi) % (2 * np.pi) - np.pi
    fit = fitted(angle, **advice(message(fitted(angle), "wraps-around"), "period"))
    assert codes(fit) == []
    assert abs(fit["D2[x,x]: 1"].value - 1) < 3.5 * fit["D2[x,x]: 1"].stderr < 0.1
    assert fit.process.drift([[-2.5], [2.5]]).ravel() == pytest.approx(np.sin([-2.5, 2.5]), abs=0.1)


def test_inertia_is_mended_by_a_second_order_fit_which_still_names_spikes():
    """x'' = −4 x − x' + white noise of D2 = 2, sampled from ten times finer steps."""
    step = DT / 10
    poles = np.exp(np.roots([1, 1, 4]) * step)
    kicks = np.random.default_rng(0).normal(size=10 * LENGTH) * np.sqrt(2 * step**3)
    position = lfilter([1], np.poly(poles).real, kicks)[::10]
    remedy = advice(message(fitted(position), "too-smooth"), "inertia")
    fit = fitted(position, **remedy)
    assert codes(fit) == []
    for name, truth in [("D1[x']: x", -4), ("D1[x']: x'", -1), ("D2[x',x']: 1", 2)]:
        assert abs(fit[name].value - truth) < 3.5 * fit[name].stderr < 0.25 * abs(truth)
    position[5000] += 3
    assert "sample 5000 " in message(fitted(position, **remedy), "outliers")


def test_a_second_part_of_the_noise_is_mended_by_its_model():
    series = clean() + relaxing(LENGTH, 0.6, 0.15, seed=1) + relaxing(LENGTH, 0, 0.1, seed=2)
    known = kmjax.Noise(0.25, 0.4)
    text = message(fitted(series, noise=known), "model-rejected")
    assert_true(fitted(series, **advice(text, "noise")), widest=15)


@pytest.mark.parametrize(("name", "given"), [("drift_degree", 1), ("diffusion_degree", 0)])
def test_too_low_a_degree_is_mended_by_the_one_that_is_named(name, given):
    text = message(quiet_fit(well(), **{name: given}), "model-rejected")
    assert re.search(r"moves the drift by [\d.]+ % \([\d.]+ standard errors\) and the diffusion by", text)
    assert_recovers(quiet_fit(well(), **advice(text, name)), WELL_VALUES, WELL_SCATTER)


def test_the_share_of_the_jumps_leaves_the_continuous_diffusion():
    rng = np.random.default_rng(1)
    kicks = (rng.random(LENGTH) < 0.01) * rng.normal(0, 2, LENGTH)
    fit = fitted(clean() + lfilter([1], [1, -np.exp(-DT)], kicks))
    carried = float(re.search(r"carry about ([\d.]+) of", message(fit, "jumps"))[1])
    assert "outliers" not in codes(fit)
    assert fit["D2[x,x]: 1"].value - carried == pytest.approx(2, abs=0.1)


def test_a_mean_taken_from_short_trajectories_is_said_to_bias_the_rate():
    fit = fitted(np.split(clean(), 200), subtract="mean")
    told = float(re.search(r"Roughly (\d+)% of the fitted rate", message(fit, "series-too-short"))[1])
    assert 1 + 1 / fit["D1[x]: x"].value == pytest.approx(told / 100, abs=0.07) and told > 10


def test_the_command_spells_the_remedy_as_a_flag_that_works(tmp_path):
    np.save(path := tmp_path / "hum.npy", FAULTS["hum"][2]())
    words = ["fit", path, "--dt", DT, "--drift-degree", 1, "--diffusion-degree", 0, "--max-lag", 24]
    flag = re.search(r"--subtract-period [\d.]+\d", succeed(*words).stderr)[0]
    summary = " ".join(succeed(*words, *flag.split()).stdout.split())
    assert "Warnings: none" in summary and "was fitted to each trajectory and subtracted" in summary


def test_sums_refuse_what_would_change_their_samples():
    with pytest.raises(kmjax.InputError, match="every would change"):
        kmjax.fit(kmjax.Sums.__new__(kmjax.Sums), every=2)
