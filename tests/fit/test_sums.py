"""Sums that are kept, extended, merged and fitted again."""

import copy
import json
from dataclasses import replace
from functools import cache
from itertools import pairwise
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest

import kmjax
from kmjax._fit.sums import _trajectories
from kmjax._moments.weights.custom import Custom
from tests.fit.cases import (
    DT,
    WELL_SCATTER,
    WELL_VALUES,
    assert_agree,
    assert_recovers,
    lead,
    quiet_fit,
    relaxing,
    well,
)

SAMPLE = Path(__file__).with_name("sums_format_1.npz")


@cache
def _first():
    return kmjax.Sums(well()[:100_000], DT)


@pytest.fixture
def first():
    return copy.deepcopy(_first())


def assert_same_totals(sums, other):
    """Counts exactly, and sums to the rounding of float32 products."""
    (one, two), counts = (each._running.table for each in (sums, other)), 1 + len(sums._running.spec.lags)
    np.testing.assert_array_equal(one[:, :counts].sum(axis=0), two[:, :counts].sum(axis=0))
    assert (abs(one.sum(axis=0) - two.sum(axis=0)) <= 1e-5 * abs(two).sum(axis=0)).all()


def test_the_fit_of_sums_is_the_fit_of_their_data(first):
    fit, direct = quiet_fit(first, None), quiet_fit(well()[:100_000])
    assert_agree(fit, direct, 1e-9)
    np.testing.assert_allclose(fit.stderr, direct.stderr, rtol=1e-9)
    settings = {name: value for name, value in direct.settings.items() if name != "steps_unused"}
    settings["unchecked"] = ["not-stationary"]  # a trend shows only in the whole series
    assert (fit.settings, fit.samples, fit.warnings) == (settings, first.samples, direct.warnings)


def test_chunks_of_any_length_give_the_sums_of_the_whole(first):
    whole = kmjax.Sums(well(), like=first)
    for start, stop in pairwise([100_000, 100_001, 100_001, 100_004, 100_030, 170_000, 200_000]):
        first.extend(well()[start:stop, None])
    assert_same_totals(first, whole)
    fit = quiet_fit(first)
    assert (fit.samples, fit.trajectories) == (200_000 - lead(fit) - fit.settings["max_lag"], 1)
    assert_recovers(fit, WELL_VALUES, WELL_SCATTER)


@pytest.mark.parametrize("lost", [0, 0.1], ids=["pairs stop at gaps", "pairs cross gaps"])
def test_gaps_at_the_edges_of_chunks_count_as_in_the_whole(lost):
    series = np.where(np.random.default_rng(0).random(200_000) < lost, np.nan, well())
    series[99_996:100_003] = series[120_000:121_000] = series[150_000:150_005] = np.nan
    sums = kmjax.Sums(series[:100_000], DT)
    assert sums._running.spec.across_gaps == (lost > 0)
    whole = kmjax.Sums(series, like=sums)
    for start, stop in pairwise([100_000, 100_002, 120_500, 120_900, 150_002, 150_004, 200_000]):
        sums.extend(series[start:stop])
    assert_same_totals(sums, whole)


def test_merged_and_added_trajectories_are_those_of_a_list_and_the_last_goes_on(first):
    parts = [well()[:100_000], well(seed=1)[:30_000], well(seed=1)[50_000:]]
    whole = kmjax.Sums(parts, like=first)
    other = kmjax.Sums([parts[1], parts[2][:1000]], like=first)
    assert_same_totals(copy.deepcopy(first).add(parts[1:]), whole)
    assert_same_totals(first.merge(other).extend(parts[2][1000:]), whole)
    fit = quiet_fit(first)
    assert fit.trajectories == 3
    assert_recovers(fit, WELL_VALUES, WELL_SCATTER * np.sqrt(200_000 / 280_000))


def test_a_chunk_may_have_fewer_samples_than_variables():
    series = np.column_stack([relaxing(20_000, 0.8, 1, seed) for seed in range(2)])
    tally = _first()._running
    plane = replace(tally, names=("x", "y"), tail=series[:0])
    for length in (0, 1, 2, 3):
        (chunk,) = _trajectories(plane, series[:length])
        np.testing.assert_array_equal(chunk, series[:length])


def test_memory_stays_bounded_and_the_kept_sample_is_fair(first):
    for seed in range(10):
        first.add(relaxing(100_000, 0.95, 1, seed) + seed % 2)
        assert 512 <= len(first._running.table) <= 1024
    sample = np.concatenate([stretch for _, stretch in first._running.sample])
    assert 60_000 < len(sample) <= 65_536
    # Sixteen stretches, each shifted with probability 5/11.
    assert abs(sample.mean() - 5 / 11) < 3.3 * 0.5 / 4


def test_other_models_need_no_data(first):
    held = quiet_fit(first, hold=["D1[x]: x^2"], noise="correlated", select=True)
    np.testing.assert_array_equal(held.held, WELL_VALUES == 0)
    assert_recovers(held, WELL_VALUES, WELL_SCATTER * np.sqrt(2))


def test_lower_degrees_give_the_fit_of_sums_that_were_taken_for_them():
    series = relaxing(100_000, 0.95, 1, 0) + relaxing(100_000, 0, 0.1, 1)
    rich = kmjax.Sums(series, 1)
    plain = kmjax.Sums(series, 1, drift_degree=1, diffusion_degree=0)
    fit = quiet_fit(rich, 1, drift_degree=1, diffusion_degree=0)
    assert_agree(fit, quiet_fit(plain, 1), 1e-2)
    assert_recovers(fit, [0, np.log(0.95), -2 * np.log(0.95), 0.1, 0], [0.0011, 0.0012, 0.0014, 0.00093, 0])
    with pytest.raises(kmjax.InputError, match="drift_degree is 3, but the sums were taken with 1"):
        kmjax.fit(plain, drift_degree=3)


@pytest.mark.parametrize(
    "option",
    [
        {"diffusion_degree": 3},
        {"dt": 1},
        {"method": "full"},
        {"max_lag": 5},
        {"weights": kmjax.GaussianGrid(4)},
        {"block_length": 500},
        {"precision": "float64"},
    ],
    ids=lambda option: next(iter(option)),
)
def test_what_the_sums_cannot_give_is_refused(first, option):
    with pytest.raises(kmjax.InputError, match=f"{next(iter(option))} is .* but the sums were taken with"):
        kmjax.fit(first, **option)


def test_a_refused_step_leaves_the_sums_as_they_were(first):
    rest = well()[100_000:]
    for step, message in [
        (lambda: first.merge(kmjax.Sums(rest, DT)), "like=first"),
        (lambda: first.merge(copy.deepcopy(first)), "counting it twice"),
        (lambda: first.merge(rest), "Give a kmjax.Sums"),
        (lambda: first.extend([rest, rest]), "Use `add`"),
        (lambda: first.extend(np.column_stack([rest, rest**2])), "same variables"),
        (lambda: first.extend({"height": rest}), "same variables"),
        (lambda: first.extend(np.r_[rest[:700], np.inf, rest[700:]]), "infinite at sample 700"),
        (lambda: first.add(np.array([0.1, np.inf, 0.3])), "infinite at sample 1"),
    ]:
        with pytest.raises(kmjax.InputError, match=message):
            step()
        np.testing.assert_array_equal(first._running.table, _first()._running.table)


def test_a_short_first_chunk_is_refused_or_doubted():
    with pytest.raises(kmjax.InputError, match="Begin with 10,000"):
        kmjax.Sums(well()[:5000], DT)
    with pytest.warns(kmjax.FitWarning, match="allows lags only up to 16"):
        kmjax.Sums(relaxing(10_000, 0.995, 1, 0), DT)


def test_loaded_sums_go_on_as_the_saved_ones(first, tmp_path):
    first.save(tmp_path / "sums")
    loaded, rest = kmjax.Sums.load(tmp_path / "sums"), well()[100_000:]
    assert quiet_fit(loaded.extend(rest)).to_dict() == quiet_fit(first.extend(rest)).to_dict()


def test_a_weight_function_is_not_saved(first, tmp_path):
    spec = first._running.spec
    layout = replace(spec.layout, family=Custom(jnp.sin))
    first._running = replace(first._running, spec=spec._replace(layout=layout))
    with pytest.raises(kmjax.InputError, match="a file holds no code"):
        first.save(tmp_path / "sums.npz")
    assert not list(tmp_path.iterdir())


def test_a_file_of_format_1_still_means_the_same():
    stored, series = kmjax.Sums.load(SAMPLE), np.sin(np.arange(200.0) ** 2)
    assert stored.samples == 96
    assert_same_totals(stored.extend(series[100:]), kmjax.Sums(series, like=stored))


@pytest.mark.parametrize(("name", "samples"), [("1_polynomials", 16), ("1_splines", 16), ("2_smoothed", 13)])
def test_files_of_two_variables_still_mean_the_same(name, samples, tmp_path):
    stored = kmjax.Sums.load(SAMPLE.with_name(f"sums_format_{name}.npz"))
    series = np.sin(np.arange(80.0) ** 2).reshape(40, 2)
    assert stored.samples == samples
    stored.save(tmp_path / "again.npz")
    again = kmjax.Sums.load(tmp_path / "again.npz")
    assert_same_totals(again.extend(series[20:]), kmjax.Sums(series, like=stored))


def test_a_damaged_file_is_refused(tmp_path):
    path, content = tmp_path / "sums.npz", SAMPLE.read_bytes()
    middle = len(content) // 2
    for damaged in (b"", content[:middle], content[:middle] + b"12345678" + content[middle + 8 :]):
        path.write_bytes(damaged)
        with pytest.raises(kmjax.InputError, match="is damaged"):
            kmjax.Sums.load(path)
    with np.load(SAMPLE) as file:
        arrays = dict(file)
    header = json.loads(arrays["header"].item())
    for change, message in [
        ({"table": arrays["table"][:, 1:]}, "table is not"),
        ({"tail": np.array([None])}, "is damaged"),
        ({"header": np.bytes_(json.dumps(header | {"lags": [3, 2, 1]}))}, "lags is not"),
        ({"header": np.bytes_(json.dumps(header | {"format": 3}))}, "Upgrade kmjax"),
    ]:
        np.savez(path, **arrays | change)
        with pytest.raises(kmjax.InputError, match=message):
            kmjax.Sums.load(path)
    with pytest.raises(kmjax.InputError, match="Check the path"):
        kmjax.Sums.load(tmp_path / "missing.npz")
