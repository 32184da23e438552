"""The accelerator's simulation, which is parallel in time, runs here on the CPU against the plain loop."""

from types import SimpleNamespace

import numpy as np
import pytest

import kmjax
from kmjax._simulate import segments, series
from kmjax._simulate.kernel import TILE

x = kmjax.variables("x")
WELL = kmjax.system("double-well")
SEGMENTS = 8


@pytest.fixture
def in_segments(monkeypatch):
    """`simulate` by the accelerator's path, which also returns how many tiles it ran one after another."""

    def simulate(*arguments, count=SEGMENTS, segment=64, **options):
        calls, run_segments = [], segments.run_segments
        with monkeypatch.context() as patch:
            patch.setattr(series, "segments_for", lambda platform, tiles: count)
            patch.setattr(segments, "_RECORDED", 2 * segment)
            patch.setattr(segments, "run_segments", lambda *given: calls.append(1) or run_segments(*given))
            return kmjax.simulate(*arguments, **options), len(calls)

    return simulate


@pytest.mark.parametrize("n", [1, 700, 250_001, 600_000])
def test_the_series_is_the_plain_one_at_any_length(n, in_segments):
    """The longest takes three records in turn."""
    found, calls = in_segments(WELL.process, n, WELL.dt, WELL.noise, seed=3)
    np.testing.assert_allclose(found, kmjax.simulate(WELL.process, n, WELL.dt, WELL.noise, seed=3), atol=1e-8)
    assert n < 10**5 or calls < 0.4 * n / TILE


def test_every_part_of_the_state_is_joined(in_segments):
    """The slow noise takes far longer to forget its start than the path does."""
    process, noise, _ = kmjax.system("paper-2d")
    noise += kmjax.Noise(0.1 * np.eye(2), 0.999) + kmjax.Noise.from_autocovariance([np.eye(2), np.eye(2) / 3])
    options = {"exposure": 0.7, "lowpass": 2, "bounds": (-2, 3), "substeps": 2, "trajectories": 9}
    found, _ = in_segments(process, 40_000, 0.05, noise, **options)
    np.testing.assert_allclose(found, kmjax.simulate(process, 40_000, 0.05, noise, **options), atol=1e-8)


def test_paths_that_never_merge_are_run_from_the_true_state(in_segments):
    """The wells are too deep to leave, and about half of the segments fall into the wrong one."""
    deep, options = kmjax.Process(x - x**3, 0.02), {"initial": 0.0, "noise": WELL.noise}
    found, calls = in_segments(deep, 40_000, 0.02, **options)
    np.testing.assert_allclose(found, kmjax.simulate(deep, 40_000, 0.02, **options), atol=1e-8)
    assert calls > 0.5 * 40_000 / TILE


def test_a_chaotic_path_is_one_unbroken_solution(in_segments):
    """Chaos magnifies rounding, so the two series may part. Each step must still follow from the last."""
    u, v, w = kmjax.variables("u", "v", "w")
    lorenz = kmjax.Process([10 * (v - u), u * (28 - w) - v, u * v - 8 / 3 * w], 1e-6 * np.eye(3))
    options = {"initial": [1, 1, 20], "substeps": 4}
    (found, calls), plain = (
        in_segments(lorenz, 20_000, 0.01, **options),
        kmjax.simulate(lorenz, 20_000, 0.01, **options),
    )
    np.testing.assert_allclose(found[:1000], plain[:1000], atol=1e-6)

    def kicks(path):
        """What each step adds to the motion without noise. It is nearly the same on any path."""
        state = path[:-1]
        for _ in range(4):
            state = state + 0.0025 * lorenz.drift(state + 0.00125 * lorenz.drift(state))
        return path[1:] - state

    assert abs(kicks(found) - kicks(plain)).max() < kicks(plain).std() < 2e-4
    assert calls > 20_000 / TILE


def test_a_path_that_blows_up_is_reported_without_running_to_the_end(in_segments, monkeypatch):
    noted, note = [], segments.note
    monkeypatch.setattr(segments, "note", lambda *given: noted.append(1) or note(*given))
    with pytest.raises(kmjax.InputError, match="blew up"):
        in_segments(kmjax.Process(-x + 0.1 * x**3, 1), 250_000, 0.05, substeps=1)
    assert len(noted) < 0.3 * 250_000 / TILE


@pytest.mark.parametrize(("count", "expected"), [(2, ("cpu", 1)), (900, ("cpu", 16)), (1100, ("gpu", 550))])
def test_few_paths_stay_on_the_cpu_and_many_are_not_padded(count, expected, monkeypatch):
    monkeypatch.setattr(series, "default_devices", lambda: [SimpleNamespace(platform="gpu")])
    device, width = series._place(count)
    assert (device.platform, width) == expected
