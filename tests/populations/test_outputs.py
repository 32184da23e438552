"""The summary, the figure, the stored format and the command, also on real tracks."""

import json
import os
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import kmjax
from benchmarks.populations import free_tracks
from tests.cli.running import refusal, succeed

SAMPLE = Path(__file__).parents[1] / "samples" / "populations-1.json"


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    """A tracker's table, in which dropped frames have no row."""
    rng = np.random.default_rng(0)
    tracks = free_tracks(rng, rng.choice([0, 1], 600), 0.2, lost=0.1, error_spread=0.3)
    rows = np.vstack(
        [
            np.column_stack([np.full(len(x), track), np.arange(len(x)), x, errors])
            for track, (x, errors) in enumerate(zip(tracks.points, tracks.errors, strict=True))
        ]
    )
    path = tmp_path_factory.mktemp("tracks") / "tracks.csv"
    np.savetxt(
        path, rows[~np.isnan(rows[:, 2])], "%.12g", ",", header="track,frame,x,<b>y,dx,dy", comments=""
    )
    return path, tracks


@pytest.fixture(scope="module")
def found(table):
    return kmjax.fit_populations(table[1].points, 0.5, errors=table[1].errors)


def test_the_summary_and_the_frame_have_the_numbers_and_the_assumptions(found):
    text = " ".join(found.summary().split())
    for words in ("keep its state", "leave the focus", "Evidence for each count", "times the given errors"):
        assert words in text and words in found._repr_html_()
    assert f"{found.diffusion[1]:.3f} ± {found.diffusion_stderr[1]:.3f}" in text
    assert_array_equal(found.to_frame().loc[[1, 2], "step_fractions_stderr"], found.step_fractions_stderr)


def test_the_figure_shows_the_data_beside_the_model(found, tmp_path):
    diffusion, steps, evidence = found.plot(tmp_path / "figure.png").axes
    assert (tmp_path / "figure.png").stat().st_size > 10**4
    grid, density = diffusion.lines[0].get_data()
    assert np.sum(density[grid > 0.5]) * np.log10(grid[1] / grid[0]) == pytest.approx(
        found.fractions[1], abs=0.03
    )
    observed, predicted = steps.patches[0].get_data().values, steps.lines[-1].get_ydata()
    assert abs(np.cumsum(observed - predicted)).max() < 0.03 * observed.sum()
    assert np.argmin(evidence.lines[0].get_ydata()) == 1
    assert len(found.plot(panel="steps").axes) == 1


def test_a_saved_result_is_restored(found, tmp_path):
    found.save(tmp_path / "found.json")
    loaded = kmjax.load(tmp_path / "found.json")
    assert isinstance(loaded, kmjax.Populations) and loaded.variables == found.variables
    assert (loaded.to_dict(), loaded.summary()) == (found.to_dict(), found.summary())
    assert not loaded.membership.flags.writeable


def test_a_file_of_format_1_still_opens():
    stored, loaded = json.loads(SAMPLE.read_text()), kmjax.load(SAMPLE)
    assert loaded.to_dict() | {"kmjax": stored["kmjax"]} == stored
    assert loaded.membership.shape == (60, 2) and "60 tracks" in loaded.summary()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"format": 2}, "only up to format 1"),
        ({"fractions": [1.0]}, "fractions is not"),
        ({"membership": [[0.5, 0.5]]}, "membership is not"),
        ({"noise_variance": [-1, 1]}, "noise_variance is not"),
        ({"spread": {"diffusion": [2, 1]}}, "spread.diffusion is not"),
    ],
)
def test_a_damaged_or_newer_file_is_refused(change, words, tmp_path):
    (tmp_path / "changed.json").write_text(json.dumps(json.loads(SAMPLE.read_text()) | change))
    with pytest.raises(kmjax.InputError, match=words):
        kmjax.load(tmp_path / "changed.json")


def test_the_command_gives_what_the_call_gives(table, found, tmp_path):
    flags = "--dt", 0.5, "--errors", "dx", "--errors", "dy", "--columns", "x", "<b>y"
    result = succeed(
        "populations", table[0], *flags, "--out", tmp_path / "o.json", "--plot", tmp_path / "o.svg"
    )
    saved = kmjax.load(tmp_path / "o.json")
    assert result.stdout == saved.summary() + "\n" and (tmp_path / "o.svg").exists()
    assert_allclose(saved.membership, found.membership, atol=1e-4)
    assert "<b>y" not in saved._repr_html_()
    result = succeed("populations", table[0], *flags, "--populations", 1, "--json")
    assert len(json.loads(result.stdout)["diffusion"]) == 1 and "Leave out --populations" in result.stderr


def test_the_commands_refuse_clearly(table, tmp_path):
    assert "--columns" in refusal("populations", table[0], "--dt", 1)
    assert "--dt" in refusal("populations", table[0], "--columns", "x")
    assert "would overwrite" in refusal("populations", table[0], "--out", table[0])
    assert "holds populations" in refusal("ensemble", SAMPLE)
    assert "cannot be simulated" in refusal("simulate", SAMPLE, "--out", tmp_path / "series.npy")


def real(name, flags):
    if not os.environ.get("KMJAX_DATA"):
        pytest.skip("it needs the real data: set KMJAX_DATA")
    path = Path(os.environ["KMJAX_DATA"]) / name
    return json.loads(succeed("populations", path, *flags.split(), "--populations", 2, "--json").stdout)


def test_single_molecules_give_the_numbers_of_an_independent_fit():
    found = real("region_8_7ms_trajs.csv", "--columns x y --dt 0.00748")
    assert_allclose(found["diffusion"], [4.8, 796], rtol=0.01)
    assert_allclose([found["fractions"][0], found["step_fractions"][0]], [0.17, 0.25], atol=0.005)
    assert np.diff(found["log_likelihoods"])[1] > 510  # which that fit reached with three populations
    assert "only a summary" in found["warnings"][0]["message"]


def test_the_tracks_of_spot_on_give_the_numbers_of_an_independent_fit():
    found = real("CTCF_134Hz_rep1_cell01.mat", "--key trackedPar/*/xy --exposure 0.134")
    assert_allclose([*found["diffusion"], found["noise_variance"][0] ** 0.5], [0.045, 5.2, 0.039], rtol=0.02)
    assert found["fractions"][0] == pytest.approx(0.72, abs=0.005)
