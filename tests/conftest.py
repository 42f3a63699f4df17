import os
import shutil
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
RANKS = int(os.environ.get("PAREFP_TEST_RANKS", 1))


@pytest.hookimpl(tryfirst=True)
def pytest_configure(config):
    # Without either flag, pytest-mpi would skip its tests; they run on one rank instead.
    config.option.with_mpi = not config.option.only_mpi
    if config.option.only_mpi:
        from mpi4py import MPI

        if MPI.COMM_WORLD.rank:
            config.option.verbose = -2


def pytest_collection_modifyitems(config, items):
    if config.option.only_mpi:
        items[:] = [item for item in items if item.get_closest_marker("mpi")]


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped:
        report.outcome, report.longrepr = "failed", "no test may be skipped"
    return report


@pytest.fixture
def comm():
    from mpi4py import MPI

    assert MPI.COMM_WORLD.size == RANKS, "the launcher did not start one world of all the ranks"
    return MPI.COMM_WORLD


@pytest.fixture
def folder(comm):
    """A temporary directory that all ranks share."""
    path = Path(comm.bcast(tempfile.mkdtemp() if comm.rank == 0 else None))
    yield path
    comm.Barrier()
    if comm.rank == 0:
        shutil.rmtree(path)
