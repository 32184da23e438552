import os
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse import csr_array

import kmjax
from kmjax._data.stream import Stream
from kmjax._model.coordinates import Frame
from kmjax._moments.sums import sweep as sweeping
from kmjax._moments.sums import transfer
from kmjax._moments.sums.kernel import Tiling, tiling_for
from kmjax._moments.sums.layout import Layout
from kmjax._moments.sums.shares import increment_correlation, share
from kmjax._moments.sums.spec import SumsSpec
from kmjax._moments.sums.sweep import sweep
from kmjax._runtime.progress import Progress
from tests.moments.sums.literal import literal_rows, taps
from tests.moments.weights.families import FAMILIES

pytestmark = pytest.mark.usefixtures("float64")

LAGS = np.array([1, 5, 128])
WHITEN = np.array([[0.5, 0.1], [-0.2, 0.4]])
FRAME = Frame(np.array([3.0, -1.0]), WHITEN, np.linalg.inv(WHITEN))
INTEGRAL = Layout(2, kmjax.Polynomials(1), 3, 3, 3, False, 128, "float64")
PAPER = Layout(2, kmjax.GaussianGrid(2), 3, 2, 2, True, 128, "mixed")
CHUNK = tiling_for(INTEGRAL, "cpu", 512).chunk


def trajectories(lengths, gaps=0.0, seed=0):
    rng = np.random.default_rng(seed)
    pieces = [FRAME.centre + 2 * rng.normal(size=(length, 2)) for length in lengths]
    for piece in pieces:
        piece[:-1][rng.random((len(piece) - 1, 2)) < gaps / 2] = np.nan
    return pieces


def swept(layout, pieces, block_length, across_gaps=True, start=0, smoothing=0):
    stream = Stream(pieces)
    table = np.zeros((-(-(start + stream.length) // block_length), layout.size))
    span, quiet = (start, stream.length, block_length), Progress(1, "", "", False)
    sweep(SumsSpec(layout, LAGS, FRAME, across_gaps, smoothing), stream, table, span, quiet)
    return table


def literal(layout, pieces, block_length, across_gaps=True, start=0, smoothing=0):
    times, position, weights = [], 0, taps(smoothing)
    lead = len(weights) - 1
    for piece in pieces:
        missing = np.isnan(piece).any(axis=1).tolist()
        for t in range(lead, len(piece) - LAGS[-1]):
            if not any(missing[t - lead : t + 1 + (0 if across_gaps else LAGS[-1])]):
                times.append(position + t)
        position += len(piece)
    times, z = np.array(times), (np.concatenate(pieces) - FRAME.centre) @ WHITEN.T
    cells = (start + times - lead) // block_length, np.arange(len(times))
    membership = csr_array((np.ones(len(times)), cells), (-(-(start + position) // block_length), len(times)))
    past = sum(weight * z[times - back] for back, weight in enumerate(weights))
    return literal_rows(layout, FRAME, z[times], z[times + LAGS[:, None]], membership, past)


def assert_same_sums(layout, found, expected):
    assert_array_equal(found[:, : 1 + layout.lags], expected[:, : 1 + layout.lags])
    rounding = 1e-12 if layout.precision == "float64" else 2e-5
    size = np.maximum(abs(expected).max(axis=0), expected[:, 0].max())
    assert_allclose(found / size, expected / size, rtol=0, atol=rounding)


@pytest.mark.parametrize("layout", [INTEGRAL, PAPER], ids=["integral", "paper"])
def test_sums_with_gaps_and_joins_across_chunks_and_pages(layout):
    pieces = trajectories([CHUNK + 1, 128, 129, 2, 9000], gaps=0.1)
    assert_same_sums(layout, swept(layout, pieces, 1100), literal(layout, pieces, 1100))


@pytest.mark.parametrize(
    ("lengths", "block_length", "start"),
    [
        ([129], 128, 0),
        ([CHUNK], 2048, 0),
        ([CHUNK + 129], 10**6, 0),
        ([512, 512, 1024], 512, 0),
        ([9000], 129, 0),
        ([3000, 700], 513, 64 * 513 - 1000),
    ],
)
def test_sums_at_the_edges_of_tiles_blocks_and_chunks(lengths, block_length, start):
    case = INTEGRAL, trajectories(lengths), block_length, True, start
    assert_same_sums(INTEGRAL, swept(*case), literal(*case))


@pytest.mark.parametrize(("smoothing", "across_gaps"), [(0.7, True), (5, True), (5, False), (32, False)])
def test_weights_are_taken_at_the_smoothed_past(smoothing, across_gaps):
    case = INTEGRAL, trajectories([CHUNK + 900, 140, 3000], gaps=0.003), 500, across_gaps, 0, smoothing
    assert_same_sums(INTEGRAL, swept(*case), literal(*case))


@pytest.mark.parametrize(
    ("name", "degrees", "products"),
    [*((name, (3, 3), False) for name in FAMILIES), ("gaussians", (2, 2), True), ("gaussians", (2, 4), True)],
)
def test_sums_of_each_family(name, degrees, products):
    layout = Layout(2, FAMILIES[name][0], 3, *degrees, products, 128, "float64")
    case = layout, trajectories([1500], gaps=0.02), 500, True, 0, 0 if products else 1.5
    assert_same_sums(layout, swept(*case), literal(*case))


def test_sums_with_carriers_that_fill_whole_registers():
    layout = Layout(2, kmjax.GaussianGrid(4), 3, 2, 2, True, 128, "mixed")
    case = layout, trajectories([9000]), 4000, False
    assert_same_sums(layout, swept(*case), literal(*case))


@pytest.mark.parametrize(
    ("lags", "precision", "across_gaps"),
    [(1, "float64", False), (50, "mixed", False), (128, "float64", False), (7, "float64", True)],
)
def test_the_sums_of_the_noise_fit_at_every_lag(lags, precision, across_gaps, monkeypatch):
    monkeypatch.setitem(globals(), "LAGS", np.arange(1, lags + 1))
    layout = Layout(2, kmjax.Polynomials(0), lags, 1, 1, True, 128, precision, True)
    case = layout, trajectories([6000, 140, 2000], gaps=0.002), 1100, across_gaps
    assert_same_sums(layout, swept(*case), literal(*case))


def test_without_bridging_no_pair_reaches_across_a_gap():
    pieces = trajectories([CHUNK + 3000, 2000], gaps=0.003)
    pieces[0][CHUNK + 5, 0] = np.nan
    table = swept(INTEGRAL, pieces, 1100, across_gaps=False)
    assert_same_sums(INTEGRAL, table, literal(INTEGRAL, pieces, 1100, across_gaps=False))
    assert (table[:, 1:4] == table[:, :1]).all()


def test_trajectories_that_stand_still_have_no_increments():
    table = swept(INTEGRAL, [np.full((200 + 37 * i, 2), float(i)) for i in range(12)], 300)
    assert table[:, 1:4].sum() > 0
    assert not table[:, INTEGRAL.lag_start :].any()


def as_on_an_accelerator(monkeypatch):
    monkeypatch.setattr(sweeping, "default_platform", lambda: "gpu")
    monkeypatch.setattr("kmjax._moments.sums.tile.default_platform", lambda: "gpu")
    monkeypatch.setattr(sweeping, "tiling_for", lambda *_: Tiling(512, 3, 4096))
    monkeypatch.setattr(transfer, "_PIECES", (1024, 128))


@pytest.mark.parametrize("lengths", [[300], [7000, 2500], [8190]], ids=str)
def test_an_accelerator_gets_chunks_without_their_filling_and_keeps_the_table(lengths, monkeypatch):
    as_on_an_accelerator(monkeypatch)
    pieces, quiet = trajectories(lengths, gaps=0.002), Progress(1, "", "", False)
    expected = literal(INTEGRAL, pieces, 140, across_gaps=False)
    table = sweeping.new_table(SumsSpec(INTEGRAL, LAGS, FRAME, False), Stream(pieces), 128, 140, quiet)
    assert sweeping.on_device(table) is sweeping.on_device(table) and not table[len(expected) :].any()
    assert_array_equal(sweeping.on_device(table), table)
    assert_same_sums(INTEGRAL, table[: len(expected)], expected)
    later = {"across_gaps": False, "start": 1000}
    assert_same_sums(INTEGRAL, swept(INTEGRAL, pieces, 140, **later), literal(INTEGRAL, pieces, 140, **later))


def test_the_batched_tiles_of_an_accelerator_give_the_same_sums(monkeypatch):
    as_on_an_accelerator(monkeypatch)
    monkeypatch.setattr("kmjax._data.stream.stays_on_device", lambda array: isinstance(array, jax.Array))
    pieces = trajectories([7000, 2500], gaps=0.002)
    table = swept(INTEGRAL, jax.device_put(pieces), 140, across_gaps=False)
    assert_same_sums(INTEGRAL, table, literal(INTEGRAL, pieces, 140, across_gaps=False))


@pytest.mark.parametrize("dtype", [np.float32, np.float16, np.int16, np.uint8, ">f8"])
def test_any_type_and_memory_order_is_summed_by_value(dtype):
    values = np.random.default_rng(0).integers(0, 9, (6000, 2))
    strided = np.asfortranarray(values.astype(dtype))[::-2]
    assert_array_equal(swept(INTEGRAL, [strided], 500), swept(INTEGRAL, [values[::-2] * 1.0], 500))


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="a card's table grows with the number of blocks")
def test_other_lengths_short_blocks_and_smoothings_compile_nothing(compilations):
    swept(INTEGRAL, trajectories([1000]), 500)
    compilations.clear()
    swept(INTEGRAL, trajectories([3 * CHUNK + 17, 300], gaps=0.1), 333, smoothing=3)
    assert compilations == []


def test_shares_add_up_to_the_means_and_give_z(float64):
    [piece] = trajectories([20_000], gaps=0.2)
    table = swept(INTEGRAL, [piece], 1000)
    total = table.sum(axis=0)

    @jax.jit
    def means_shares_and_z():
        means = share(INTEGRAL, total, total)
        shares = jax.vmap(lambda row: share(INTEGRAL, total, row))(table)
        return means, shares, increment_correlation(INTEGRAL, means)

    means, shares, found = jax.device_get(means_shares_and_z())
    assert_allclose(shares.origin.sum(axis=0), means.origin, atol=1e-12)
    assert_allclose(shares.lagged.sum(axis=0), means.lagged, atol=1e-12)
    z = (piece - FRAME.centre) @ WHITEN.T
    now = z[: -LAGS[-1]]
    for lag, matrix in zip(LAGS, found, strict=True):
        products = (z[lag : lag + len(now)] - now)[:, :, None] * (now - np.nanmean(now, axis=0))[:, None]
        assert_allclose(matrix, np.nanmean(products, axis=0), atol=1e-12)


SPLIT = """
import sys, jax, numpy as np
from tests.moments.sums.test_sweep import INTEGRAL, swept, sweeping, trajectories
used, add = set(), sweeping.add_chunk
def watched(*arguments):
    page = add(*arguments)
    used.update(page.devices())
    return page
sweeping.add_chunk = watched
with jax.enable_x64(True):
    np.save(sys.argv[1], swept(INTEGRAL, trajectories([150_000], gaps=0.1), 200))
print(len(used))
"""


def test_one_series_is_split_over_several_devices(tmp_path):
    done = subprocess.run(
        [sys.executable, "-c", SPLIT, tmp_path / "table.npy"],
        cwd=Path(__file__).parents[3],
        env=os.environ | {"JAX_NUM_CPU_DEVICES": "3", "JAX_PLATFORMS": "cpu"},
        capture_output=True,
        text=True,
    )
    assert done.stdout.strip() == "3", done.stderr
    alone = swept(INTEGRAL, trajectories([150_000], gaps=0.1), 200)
    assert_same_sums(INTEGRAL, np.load(tmp_path / "table.npy"), alone)
