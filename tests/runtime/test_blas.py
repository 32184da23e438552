from concurrent.futures import ThreadPoolExecutor

from threadpoolctl import threadpool_info

from kmjax._runtime.blas import one_blas_thread


def threads():
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


def inside():
    with one_blas_thread():
        with one_blas_thread():
            pass
        return threads()


def test_the_limit_holds_from_any_thread_in_turn_and_is_lifted():
    import scipy.linalg  # noqa: F401

    before = threads()
    assert inside() <= {1}
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(inside).result() <= {1}
    assert threads() == before
