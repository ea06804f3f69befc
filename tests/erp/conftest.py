import contextlib

import pytest

from orderloom.erp import ingest, topics
from tests.erp.connect import Connect


@pytest.fixture(scope="module")
def connect(kafka):
    with contextlib.closing(Connect(kafka)) as worker:
        yield worker


@pytest.fixture
def impatience(monkeypatch):
    monkeypatch.setattr(topics, "LOOKING_SECONDS", 0.5)
    monkeypatch.setattr(ingest, "SNAPSHOT_QUIET_SECONDS", 2)
