import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"

os.environ.setdefault("MPLBACKEND", "Agg")
# Tests run in parallel, and their BLAS and XLA threads would wait for each other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("NPROC", "1")
os.environ.setdefault("XLA_FLAGS", "--xla_cpu_multi_thread_eigen=false")
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_make_parametrize_id(val):
    """An archive holds the time of its making, and every worker must give a test one name."""
    return "bytes" if isinstance(val, bytes) else None


@pytest.fixture(scope="session")
def shared_data():
    """The folder of published data that are not bundled."""
    if not SHARED_DATA.is_dir():
        pytest.skip("the published data in ../shared/data are not present")
    return SHARED_DATA


@pytest.fixture(scope="session")
def shared_lists(shared_data):
    return shared_data / "lists"
