"""BLAS threads are off during a method's work, and the user's setting comes back."""

import pytest
import threadpoolctl

from darkfigure.inference import blas


def test_one_thread_inside_and_the_users_setting_afterwards():
    if blas._controls() is None:
        pytest.skip("NumPy's BLAS is not an OpenBLAS that can be reached")

    def threads():
        pools = threadpoolctl.threadpool_info()
        return min(pool["num_threads"] for pool in pools if pool["internal_api"] == "openblas")

    @blas.one_blas_thread()
    def fail():
        with blas.one_blas_thread():
            pass
        raise ValueError(threads())

    with threadpoolctl.threadpool_limits(2, "blas"):
        with pytest.raises(ValueError, match="1"):
            fail()
        assert threads() == 2
