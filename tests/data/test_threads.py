from helpers import plain
from threadpoolctl import threadpool_info, threadpool_limits

from napari_biadd import analyze
from napari_biadd.data import threads


def blas_threads():
    return {one["num_threads"] for one in threadpool_info() if one["user_api"] == "blas"}


def test_blas_gets_its_threads_back_when_the_last_analysis_ends():
    first, second = threads.without_blas_threads(), threads.without_blas_threads()
    threads._libraries.cache_clear()
    threads._libraries()
    with threadpool_limits(2, "blas"):
        before = blas_threads()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert blas_threads() == {1}
        second.__exit__(None, None, None)
        assert blas_threads() == before


def test_no_result_depends_on_the_number_of_threads(truth, monkeypatch):
    results = []
    for count in (1, 3):
        monkeypatch.setattr("napari_biadd.model.batches.WORKERS", count)
        results.append(analyze(plain(truth), k=2, corrections="none"))
    assert results[0].states.equals(results[1].states)
    assert results[0].points.equals(results[1].points)
