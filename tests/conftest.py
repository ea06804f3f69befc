import contextlib
import os

import pytest
import structlog
from hypothesis import HealthCheck, settings

from tests import parts

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
    suppress_health_check=HealthCheck,
)
# `pytest --hypothesis-profile thorough` looks further, with new seeds.
settings.register_profile("thorough", settings.get_profile("seeded"), derandomize=False, max_examples=1500)
settings.load_profile("seeded")
# Services in this process log from their own threads, which must not reach the output that a test reads.
structlog.configure(logger_factory=structlog.ReturnLoggerFactory())


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="Fail where a test would be skipped.")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    return _without_skip((yield), item.config)


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    return _without_skip((yield), collector.config)


def _without_skip(report, config):
    if report.skipped and config.getoption("--no-skips"):
        report.outcome, report.longrepr = "failed", f"No test may be skipped: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def postgres():
    """The URL of a PostgreSQL server."""
    if url := os.environ.get("ORDERLOOM_TEST_POSTGRES"):
        yield url
    else:
        with contextlib.closing(parts.Postgres()) as server:
            yield server.url


@pytest.fixture(scope="session")
def kafka():
    """The address of a broker."""
    if address := os.environ.get("ORDERLOOM_TEST_KAFKA"):
        yield address
    else:
        with contextlib.closing(parts.Broker()) as broker:
            yield broker.address


@pytest.fixture(params=["sqlite", "postgres"])
def database_url(request, tmp_path):
    """An empty database of each kind."""
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path}/store.db"
    return parts.new_database(request.getfixturevalue("postgres"))
