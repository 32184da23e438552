from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np

import kmjax
from tests.fit.cases import DT, well


def test_strict_rules_of_promotion_change_nothing():
    series = well()
    expected = kmjax.fit(series, DT)
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        np.testing.assert_array_equal(kmjax.fit(series, DT).values, expected.values)


def test_fits_from_several_threads_agree():
    series = well()
    expected = kmjax.fit(series, DT)
    with ThreadPoolExecutor(4) as pool:
        for fit in pool.map(lambda _: kmjax.fit(series, DT), range(8), timeout=300):
            assert (abs(fit.values - expected.values) < 1e-3 * expected.stderr).all()
