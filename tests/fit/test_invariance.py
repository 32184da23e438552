import subprocess
import sys
import tracemalloc

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import kmjax
from tests.fit.cases import DT, assert_agree, quiet_fit, well

POINTS = np.linspace(-1.5, 1.5, 7)


@pytest.fixture(scope="module")
def plain():
    return kmjax.fit(well(), DT)


@pytest.mark.parametrize(
    ("unit", "offset", "second"),
    [(1e-9, 0, 1), (1, 1e7, 1), (1, 0, 1e-9), (-3e5, 2e6, 3600), (1e-12, 1e-9, 1e6)],
)
def test_units_and_offset_change_only_the_units_of_the_result(plain, unit, offset, second):
    fit = kmjax.fit(well() * unit + offset, DT * second)
    assert fit.settings == plain.settings
    assert fit.test.statistic == pytest.approx(plain.test.statistic, rel=1e-3)
    for band, factor in (("drift_band", unit / second), ("diffusion_band", unit**2 / second)):
        found = np.sort(np.array(getattr(fit, band)(POINTS * unit + offset)) / factor, axis=0)
        expected = np.sort(np.array(getattr(plain, band)(POINTS)), axis=0)
        assert (abs(found - expected) < 1e-3 * np.ptp(expected, axis=0)).all()
    assert_allclose(fit.values[-2:] / [unit**2, 1], plain.values[-2:], rtol=1e-4)
    assert_allclose(fit.stderr[-2:] / [unit**2, 1], plain.stderr[-2:], rtol=1e-3)


@pytest.mark.parametrize(
    "form",
    [
        np.ndarray.tolist,
        lambda x: x[:, None],
        lambda x: [x],
        lambda x: x[None, :, None],
        np.ma.masked_invalid,
    ],
)
def test_every_form_of_the_same_series_gives_the_same_fit(plain, form):
    assert_array_equal(kmjax.fit(form(well()), DT).values, plain.values)


def test_a_jax_array_in_float32_gives_the_same_fit(plain):
    fit = kmjax.fit(jnp.asarray(well(), jnp.float32), DT)
    assert isinstance(fit.values, np.ndarray)
    assert_agree(fit, plain, 1e-3)


@pytest.mark.parametrize("length", [200_000, 4_000_000])
def test_mixed_precision_is_within_a_twentieth_of_the_sampling_error(length):
    series = well(length) + 100
    mixed, double = (kmjax.fit(series, DT, precision=precision) for precision in ("mixed", "float64"))
    assert (mixed.values != double.values).any()
    assert_agree(mixed, double, 0.05)
    assert_allclose(mixed.stderr, double.stderr, rtol=0.05)


def test_the_callers_arrays_are_unchanged():
    pieces = [well()[:120_000].copy(), well()[120_000:].copy()]
    pieces[0][::17] = pieces[1][-5:] = np.nan
    before = [piece.tobytes() for piece in pieces]
    fit = kmjax.fit(pieces, DT)
    assert [piece.tobytes() for piece in pieces] == before
    assert all(piece.flags.writeable for piece in pieces)
    assert not any(np.shares_memory(kept, piece) for kept in fit.evidence.sample for piece in pieces)


@pytest.mark.parametrize(("dtype", "columns"), [(np.float64, 1), (np.float32, 2)])
def test_a_mapped_file_is_never_loaded_whole(tmp_path, dtype, columns):
    series = well(4_000_000).astype(dtype)
    expected = kmjax.fit(series, DT)
    np.save(tmp_path / "series.npy", np.column_stack([series] * columns))
    mapped = np.load(tmp_path / "series.npy", mmap_mode="r")[:, 0]

    def peak(data):
        tracemalloc.start()
        try:
            return kmjax.fit(data, DT), tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    (_, half), (fit, whole) = peak(mapped[:2_000_000]), peak(mapped)
    assert_array_equal(fit.values, expected.values)
    assert whole < 8 * len(series)
    assert whole - half < series.nbytes / 4


def test_a_new_length_compiles_nothing(plain, compilations):
    series = well(4_000_000)
    compilations.clear()
    for length in (31_000, 77_777, 1_234_567):
        assert quiet_fit(series[:length], 2 * DT).samples > 0.99 * length
    # An accelerator gets its data in pieces of a few sizes, and each size has a small program.
    assert set(compilations) <= {"jit(_written)", "jit(_unpacked)"}


def test_a_fit_is_the_same_in_64_bit_mode_and_changes_no_setting(plain):
    before = dict(jax.config.values)
    with jax.enable_x64(True):
        assert_array_equal(kmjax.fit(well(), DT).values, plain.values)
    kmjax.fit(well(), DT)
    assert dict(jax.config.values) == before
    assert jnp.asarray(1.0).dtype == np.float32


IMPORT = """
import os, jax, jax.extend.core
settings, environment = dict(jax.config.values), dict(os.environ)
import kmjax
for name in kmjax.__all__:
    getattr(kmjax, name)
print([name for name in settings if jax.config.values[name] != settings[name]], os.environ == environment)
"""


def test_importing_changes_no_setting_of_jax():
    done = subprocess.run([sys.executable, "-c", IMPORT], capture_output=True, text=True)
    assert done.stdout.strip() == "[] True", done.stderr
