import copy
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import kmjax
from kmjax._result import Caveat, Evidence
from tests.fit.light_curve import light_curve, light_curve_fit
from tests.result.builders import (
    SETTINGS,
    holding,
    in_other_units,
    make_fit,
    make_noise_fit,
    two_noises,
    with_noise,
)

SAMPLES = Path(__file__).parents[1] / "samples"

RESULTS = {
    "plain": make_fit,
    "4d": lambda: make_fit("paper-4d"),
    "centred": lambda: in_other_units("paper-2d", [1e-7, 300], [0, 5e7], variables=("µ\n", "\ud800")),
    "held": lambda: make_fit(noise_model="white", **holding(make_fit(), {"D1[x]: 1": 0, "M[x,x]": 0})),
    "failed": lambda: make_fit(covariance=np.full((9, 9), np.nan), test=None, warnings=[Caveat("a", "b")]),
    "bare": lambda: make_fit(evidence=Evidence((), np.zeros(0, int), np.zeros((0, 1, 1)), None, None)),
    "two noises": lambda: with_noise(two_noises(2), "paper-2d"),
    "finite memory": lambda: with_noise(kmjax.Noise.from_autocovariance([0.3, 0.2, 0.1])),
    "blur": lambda: with_noise(kmjax.Noise(0.1, 0.5), exposure=0.5, lowpass=1.5),
    "noise": lambda: make_noise_fit(dt=None),
    "likelihood": lambda: make_fit(log_likelihood=-123.4),
    "proportional": lambda: with_noise(kmjax.Noise.proportional([0.1, 0.2]), "paper-2d", log_likelihood=5.0),
}
FORMATS = {"two noises": 2, "finite memory": 2, "blur": 2, "likelihood": 3, "proportional": 3}


def test_the_document_has_the_promised_form():
    fit = make_fit("paper-2d", warnings=[Caveat("model-rejected", "text")], settings={"a": np.arange(2)})
    document = json.loads(json.dumps(fit.to_dict(), allow_nan=False))
    assert (document["format"], document["dt"], document["variables"]) == (1, 0.005, ["x", "y"])
    assert (len(document["drift"]), len(document["diffusion"])) == (20, 18)
    error = fit.stderr[fit.names.index("D2[y,y]: x^2")]
    term = {"component": [1, 1], "powers": [2, 0], "value": 0.5, "stderr": error, "held": False}
    assert term in document["diffusion"]
    assert document["noise"]["model"] == "correlated"
    np.testing.assert_allclose(document["noise"]["step_correlation"], [[0.368, 0.174], [0, 0.717]], atol=1e-3)
    np.testing.assert_allclose(document["noise"]["equation"]["A"], [[200, -200 / 3], [0, 200 / 3]], atol=1e-9)
    assert document["warnings"] == [{"code": "model-rejected", "message": "text"}]
    assert document["settings"] == {"a": [0, 1]}


def test_complex_eigenvalues_and_infinite_errors_are_strict_json():
    values = [0.1, 0, 0.1, 0.5, -0.4, 0.4, 0.5]
    fit = make_noise_fit(values=values, covariance=np.full((7, 7), np.inf))
    noise = json.loads(json.dumps(fit.to_dict(), allow_nan=False))["noise"]
    np.testing.assert_allclose(np.abs(noise["eigendirections"]["imaginary"][1]), np.sqrt(0.5))
    assert noise["stderr"]["relaxation_times"] == [None, None]
    assert "0.707i" in fit.summary()


@pytest.mark.parametrize("case", RESULTS)
def test_loading_restores_everything(case, tmp_path):
    fit = RESULTS[case]()
    fit.save(tmp_path / "fit.json")
    loaded = kmjax.load(tmp_path / "fit.json")
    assert type(loaded) is type(fit)
    np.testing.assert_array_equal(loaded.values, fit.values)
    np.testing.assert_array_equal(loaded.covariance, fit.covariance)
    assert (loaded._model, loaded.names, loaded.noise) == (fit._model, fit.names, fit.noise)
    assert loaded.to_dict() == fit.to_dict()
    assert fit.to_dict()["format"] == FORMATS.get(case, 1)
    assert loaded.summary() == fit.summary()


def test_the_file_does_not_hold_the_sample(tmp_path):
    make_fit().save(tmp_path / "fit.json")
    assert (tmp_path / "fit.json").stat().st_size < 8000


def test_a_failed_save_keeps_the_old_file(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError("No space left on device")

    (tmp_path / "fit.json").write_text("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        make_fit().save(tmp_path / "fit.json")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    "content",
    [b"", b"[]", b"{}", b"1,2\n3,4\n", b"\x93NUMPY\xff", b"[" * 10**5, b'{"format": NaN}'],
    ids=range(7),
)
def test_other_files_are_refused(content, tmp_path):
    (tmp_path / "fit.json").write_bytes(content)
    with pytest.raises(kmjax.InputError, match=r"fit\.json' is damaged or is not a saved fit"):
        kmjax.load(tmp_path / "fit.json")


def test_missing_cut_and_newer_files_are_refused(tmp_path):
    path, text = tmp_path / "fit.json", json.dumps(make_fit().to_dict())
    for absent in (path, tmp_path):
        with pytest.raises(kmjax.InputError, match="Cannot read"):
            kmjax.load(absent)
    path.write_text(text[:-40])
    with pytest.raises(kmjax.InputError, match="not valid JSON"):
        kmjax.load(path)
    path.write_text('{"format": 99}')
    with pytest.raises(kmjax.InputError, match=r"format 99.*Upgrade"):
        kmjax.load(path)


def test_a_file_edited_in_one_of_its_two_copies_is_refused(tmp_path):
    document = in_other_units("double-well", [1], [0.5]).to_dict()
    document["drift"][1]["value"] *= 2
    (tmp_path / "fit.json").write_text(json.dumps(document))
    with pytest.raises(kmjax.InputError, match=r"centred\.values is not the same model"):
        kmjax.load(tmp_path / "fit.json")


def places(node, path=()):
    """The path of every field, and of the first entry of every list."""
    for key in list(node) if isinstance(node, dict) else [0] if isinstance(node, list) and node else []:
        yield (*path, key)
        yield from places(node[key], (*path, key))


@pytest.mark.parametrize("version", [1, 2, 3])
def test_any_damaged_field_is_refused_or_harmless(version, tmp_path):
    fit, path, refused = in_other_units("ou", [1], [0.5]), tmp_path / "fit.json", 0
    if version == 2:
        fit = with_noise(two_noises(1), "ou", exposure=0.5, settings=SETTINGS)
    if version == 3:
        fit = with_noise(kmjax.Noise.proportional(0.1), "ou", log_likelihood=-1.0, settings=SETTINGS)
    document = fit.to_dict()
    for *parents, key in places(document):
        for damage in ("delete", None, "1", [], {}, True, 10**400):
            node = damaged = copy.deepcopy(document)
            for parent in parents:
                node = node[parent]
            node[key] = damage
            if damage == "delete":
                del node[key]
            path.write_text(json.dumps(damaged))
            try:
                loaded = kmjax.load(path)
            except kmjax.InputError:
                refused += 1
            else:
                np.testing.assert_array_equal(loaded.values, fit.values)
                assert "D1[" in loaded.summary()
    assert refused > 300


def test_saved_samples_of_format_1_still_load():
    fit, truth = kmjax.load(SAMPLES / "fit-1.json"), kmjax.system("double-well")
    points = np.linspace(-1.5, 1.5, 7)
    band = fit.drift_band(points, 0.9999)
    assert ((band.lower < truth.process.drift(points)) & (truth.process.drift(points) < band.upper)).all()
    for result in (fit, kmjax.load(SAMPLES / "noise-fit-1.json")):
        assert (
            abs(result.noise.standard_deviations - 0.25) < 4 * result.noise_stderr.standard_deviations < 0.02
        )


def test_the_saved_sample_of_format_3_still_describes_its_data():
    fit, star = kmjax.load(SAMPLES / "fit-3.json"), light_curve()
    found = kmjax.compare({"star": fit}, star.data, **star.given)
    assert (found.log_likelihood[0], found.aic[0]) == pytest.approx((fit.log_likelihood, fit.aic))
    assert abs(fit["D1[x]: x"].value + 0.5) < 3 * fit["D1[x]: x"].stderr < 0.4


def test_a_loaded_fit_smooths_and_forecasts_as_before(tmp_path):
    fit, star = light_curve_fit(), light_curve()
    fit.save(tmp_path / "fit.json")
    loaded = kmjax.load(tmp_path / "fit.json")
    assert (loaded.log_likelihood, loaded.aic, loaded.settings) == (fit.log_likelihood, fit.aic, fit.settings)
    np.testing.assert_allclose(*(each.smooth(star.data, **star.given) for each in (loaded, fit)))
    np.testing.assert_allclose(*(each.forecast(star.data, 5, **star.given) for each in (loaded, fit)))


def test_text_and_storage_import_nothing_heavy(tmp_path):
    script = (
        "import sys; from tests.result.builders import SETTINGS, make_fit; fit = make_fit('paper-2d');"
        "fit.summary(); fit.conf_int(); fit.save(sys.argv[1]);"
        "print({'jax', 'scipy', 'pandas', 'matplotlib'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", script, tmp_path / "fit.json"]
    assert subprocess.check_output(command, cwd=SAMPLES.parents[1], text=True).strip() == "set()"
