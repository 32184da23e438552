"""`kmjax fit`, on an Ornstein-Uhlenbeck series that is sampled exactly."""

import json
import math
import os
import re
import subprocess
import sys
from inspect import signature

import numpy as np
import pytest
from matplotlib.image import imread
from scipy.signal import lfilter

import kmjax
from kmjax._cli.fit import command
from tests.cli.running import refusal, run, succeed

RATE, DIFFUSION, NOISE, DT = 2.0, 3.0, 0.3, 0.02
LINEAR = ("--drift-degree", 1, "--diffusion-degree", 0)


@pytest.fixture(scope="module")
def series():
    rng, decay = np.random.default_rng(0), np.exp(-RATE * DT)
    kicks = rng.normal(size=30_000) * np.sqrt(DIFFUSION / (2 * RATE) * (1 - decay**2))
    return (lfilter([1], [1, -decay], kicks) + NOISE * rng.normal(size=len(kicks))).round(5)


@pytest.fixture
def data(series, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("data.csv", series)
    return "data.csv"


def write(path, series, kept=slice(None)):
    table = np.c_[DT * np.arange(len(series)), series][kept]
    np.savetxt(path, table, "%.5f", ",", header="time,height", comments="")


def fitted(*arguments):
    return json.loads(succeed("fit", *arguments, *LINEAR, "--json").stdout, parse_constant=pytest.fail)


def assert_recovers(document):
    for term, true in [(document["drift"][1], -RATE), (document["diffusion"][0], DIFFUSION)]:
        assert abs(term["value"] - true) < 4 * term["stderr"] < 0.4 * abs(true)


def test_json_has_the_true_values_with_no_stray_factor_of_dt_or_two(data, series):
    document = fitted(data)
    assert_recovers(document)
    assert (document["dt"], document["variables"], document["warnings"]) == (DT, ["height"], [])
    in_python = kmjax.fit(series, dt=DT, drift_degree=1, diffusion_degree=0)
    assert document["drift"] == in_python.to_dict()["drift"]


def test_dropped_frames_do_not_bias_the_diffusion(data, series):
    kept = np.random.default_rng(1).random(len(series)) > 0.03
    for start in range(100, len(series), 100):  # closed up, these holes would double the diffusion
        kept[start : start + 30] = False
    write(data, series, kept)
    assert_recovers(fitted(data))


def test_several_files_are_trajectories(data, series):
    np.save("a.npy", series[:15_000])
    np.save("b.npy", series[15_000:])
    document = fitted("--columns", 0, "a.npy", "b.npy", "--dt", "1/50")
    assert_recovers(document)
    assert document["trajectories"] == 2


def test_the_summary_goes_to_stdout_and_what_was_read_to_stderr(data):
    result = succeed("fit", data, *LINEAR, "--out", "fit.json", "--plot", "fit.png")
    assert result.stdout == kmjax.load("fit.json").summary() + "\n"
    assert "Variables: column 'height'." in result.stderr and "dt = 0.02, from column 'time'" in result.stderr
    with open("fit.png", "rb") as picture:
        assert picture.read(4) == b"\x89PNG"


def test_a_short_series_is_fitted_with_a_warning_on_stderr(data, series):
    write(data, series[:600])
    result = succeed("fit", data, *LINEAR, "--json")
    assert "series-too-short" in [warning["code"] for warning in json.loads(result.stdout)["warnings"]]
    assert result.stderr.count("Warning [series-too-short]") == 1


def test_options_reach_the_fit(data, monkeypatch):
    def spy(recording, **options):
        seen.update(options, names=recording.names)
        raise kmjax.InputError("Seen.")

    seen = {}
    monkeypatch.setattr(kmjax, "fit", spy)
    flags = (
        "--method full --order 2 --noise white --max-lag 9 --weighting uniform --select --columns height time"
    )
    refusal("fit", data, *flags.split(), "--dt", 1, "--hold", "D1[x]: x^2", "--hold", "D2[x,x]: 1=0.5")
    assert seen == {
        "names": ("height", "time"),
        "drift_degree": 3,
        "diffusion_degree": 2,
        "method": "full",
        "order": 2,
        "noise": "white",
        "max_lag": 9,
        "weighting": "uniform",
        "select": True,
        "hold": {"D1[x]: x^2": 0, "D2[x,x]: 1": 0.5},
    }


@pytest.fixture
def keywords_of(data, monkeypatch):
    """What `kmjax.fit` is given for some flags."""

    def spy(recording, **options):
        seen.append(options)
        raise kmjax.InputError("Seen.")

    def keywords(flags):
        assert refusal("fit", data, *flags.split()) == "Seen.\n"
        return seen.pop()

    seen = []
    monkeypatch.setattr(kmjax, "fit", spy)
    return keywords


def test_every_keyword_of_the_fit_has_its_flag():
    flags = {flag for option in command.params for flag in option.opts}
    for name in signature(kmjax.fit).parameters.keys() - {"data", "progress", "model"}:
        assert "--" + name.replace("_", "-") in flags
    assert {"--drift-formula", "--diffusion-formula", "--parameter"} <= flags  # together they are the model


@pytest.mark.parametrize(
    ("flags", "name", "value"),
    [
        ("--exposure 0.5", "exposure", 0.5),
        ("--lowpass 1.5", "lowpass", 1.5),
        ("--noise-memory 2", "noise_memory", 2),
        ("--noise White+Correlated", "noise", "white+correlated"),
        ("--weights gaussiangrid:4", "weights", kmjax.GaussianGrid(4)),
        ("--weights BSplines(nodes=6,degree=3)", "weights", kmjax.BSplines(6, 3)),
        ("--noise-sd 0.5", "noise", kmjax.Noise(0.25)),
        (
            "--columns height time --dt 1 --noise-sd 2 --noise-time 0,1",
            "noise",
            kmjax.Noise(4 * np.eye(2), np.diag([0, math.exp(-1)])),
        ),
    ],
)
def test_flags_become_keywords(flags, name, value, keywords_of):
    assert keywords_of(flags)[name] == value


def test_a_newly_registered_noise_model_is_a_choice(keywords_of, monkeypatch):
    monkeypatch.setattr("kmjax._model.noise.registry.noise_names", lambda: ("white", "pink"))
    assert keywords_of("--noise pink")["noise"] == "pink"


@pytest.mark.parametrize(("name", "step"), [("sgd", -0.02), ("SGD:1/4", -0.5)])
def test_a_solver_is_named_with_its_learning_rate(name, step, keywords_of):
    solver, gradient = keywords_of(f"--solver {name}")["solver"], np.array([2.0])
    assert solver.update(gradient, solver.init(gradient))[0] == pytest.approx(step)


def test_the_noise_of_a_saved_fit_is_taken_as_known(data):
    first = fitted(data, "--out", "first.json")
    second = fitted(data, "--noise-from", "first.json")
    assert second["settings"]["noise"] == "known"
    np.testing.assert_allclose(second["noise"]["covariance"], first["noise"]["covariance"])
    assert_recovers(second)
    fitted(data, "--noise-sd", NOISE, "--noise-time", 0.2, "--out", "memory.json")
    assert "dt = 1." in refusal("fit", data, "--ignore-time", "--dt", 1, "--noise-from", "memory.json")
    assert "overwrite" in refusal("fit", data, "--noise-from", "first.json", "--out", "first.json")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("absent.csv", "No such file"),
        ("--dt 0", "positive"),
        ("--dt nan", "positive"),
        ("--dt 0.5", "contradicts"),
        ("--ignore-time", "--dt"),
        ("--columns depth", "'height'"),
        ("--method best", "'integral'"),
        ("--noise pink", "'white+correlated'"),
        ("--noise white --noise-sd 1", "Keep one"),
        ("--noise-time 2", "--noise-sd"),
        ("--noise-sd 1,2", "one for each variable"),
        ("--noise-sd -1", "from 0 up"),
        ("--noise-from absent.json", "absent.json"),
        ("--exposure 2", "from 0 to 1"),
        ("--weights Polynomials", "no size"),
        ("--solver chain", "lbfgs"),
        ("--drift-degree -1", "whole number"),
        ("--drift-degree 500", "degree"),
        ("--hold D1=a", "a term and a number"),
        ("--out nowhere/fit.json", "does not exist"),
        ("--out other.csv", "data file"),
        ("--plot fit.txt", ".png"),
        ("--plot-smooth fit.txt", ".png"),
        ("--smooth path.txt", ".csv"),
        ("--forecast 0", "whole number"),
        ("--forecast 5 --inputs height", "future of the inputs"),
        ("--forecast 5 --window 500", "--forecast is for one fit"),
        ("--errors sigma", "'height'"),
        ("--errors 7", "positions from 0 to 1"),
        ("--method likelihood --max-lag 5", "Only the moments take --max-lag"),
        ("--method integral --noise proportional", "use --method likelihood"),
        ("--out same.png --plot same.png", "overwrite"),
    ],
)
def test_bad_flags_get_one_message(flags, cause, data):
    assert cause in refusal("fit", data, *flags.split())


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda x: x[:5], "short"),
        (lambda x: 0 * x, "constant"),
        (lambda x: np.c_[x, 2 * x], "collinear|linear"),
        (lambda x: np.r_[x, np.inf, x], "infinite"),
        (lambda x: x * np.nan, "empty"),
        (lambda x: np.c_[x, x[::-1]].T, "--layout"),
    ],
)
def test_bad_series_get_one_message(change, cause, data, series):
    np.save("bad.npy", change(series))
    assert re.search(cause, refusal("fit", "bad.npy", "--dt", DT, *LINEAR))


@pytest.mark.parametrize("flag", ["--out", "--plot", "--diagnostics", "--smooth", "--plot-residuals"])
@pytest.mark.parametrize("link", [None, os.symlink, os.link])
def test_no_output_overwrites_an_input(flag, link, data, tmp_path):
    before = (tmp_path / data).read_bytes()
    if link:
        link(data, "alias.png")
    assert "overwrite the input" in refusal("fit", data, flag, "alias.png" if link else tmp_path / data)
    assert (tmp_path / data).read_bytes() == before


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_disk_does_not_lose_the_fit(data, tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    result = run("fit", data, *LINEAR, "--out", "/dev/full")
    (spare,) = tmp_path.glob("kmjax-fit-*.json")
    assert result.exit_code == 2 and spare.name in result.stderr
    assert result.stdout == kmjax.load(spare).summary() + "\n"


@pytest.mark.skipif(not os.path.exists("/dev/fd"), reason="needs paths for file descriptors")
def test_outputs_go_into_pipes_and_the_summary_makes_way(data):
    command = " ".join(map(str, ("fit", data, *LINEAR, "--out /dev/stdout --plot >(cat > piped.png)")))
    shell = ["bash", "-c", f'"$0" -m kmjax {command} && wait $!', sys.executable]
    done = subprocess.run(shell, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert_recovers(json.loads(done.stdout))
    assert "D1[height]" in done.stderr
    assert imread("piped.png").std() > 0


def test_a_column_name_cannot_drive_the_terminal(data, series):
    np.savetxt(data, series, header="\x1b]0;title\x07height", comments="")
    result = succeed("fit", data, "--dt", DT, *LINEAR)
    assert "height" in result.stdout and not {"\x1b", "\x07"} & set(result.output)
