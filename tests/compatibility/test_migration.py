"""A store of release 1, as its replicas left it in the middle of their work."""

import contextlib
import gzip
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from alembic import command
from google.longrunning import operations_pb2
from sqlalchemy import MetaData, create_engine, func, select, update

from orderloom import InputError
from orderloom.cli.connection import view_plant
from orderloom.runtime import tables
from orderloom.runtime.settings import Settings
from orderloom.runtime.store import Store, _alembic_config, open_store
from orderloom.v1.operations_pb2 import SolveProgress
from orderloom.v1.services_pb2 import PlantRequest
from tests.hosts import lines_of, progress_of, running
from tests.parts import eventually
from tests.plants import event, order

KILLED_MIGRATION = """
import os, signal, sys
from alembic import op
from orderloom.runtime.store import Store

drop_column = op.drop_column
op.drop_column = lambda *names: (drop_column(*names), os.kill(os.getpid(), signal.SIGKILL))
Store(sys.argv[1]).migrate()
"""


@pytest.fixture
def old_store(database_url, tmp_path):
    """The sample of format 1 in each kind of database, with a waiting order and a running solve added."""
    (sample := tmp_path / "sample.db").write_bytes(
        gzip.decompress(Path(__file__).with_name("store-1.db.gz").read_bytes())
    )
    with (
        contextlib.closing(Store(database_url)) as store,
        store.transaction() as connection,
        create_engine(f"sqlite:///{sample}").connect() as source,
    ):
        command.upgrade(_alembic_config(connection), "1")
        (old := MetaData()).reflect(connection)
        for name, table in old.tables.items():
            if name != "alembic_version" and (rows := source.execute(select(table)).mappings().all()):
                connection.execute(table.insert(), [dict(row) for row in rows])
                if "id" in table.c and not store.is_sqlite:
                    connection.execute(select(func.setval(f"{name}_id_seq", max(row["id"] for row in rows))))
        waiting = event("north", place_order=order("C", 4, 0))
        place = {"service": "order_acceptance", "plant": "north", "topic": "erp", "event_id": waiting.id}
        row = place | {"traceparent": f"00-{'1' * 32}-{'1' * 16}-01", "value": waiting.SerializeToString()}
        flags = {"is_awaited": False, "is_refused": False, "received_at": time.time()}
        connection.execute(old.tables["inbox"].insert(), row | flags)
        operations = old.tables["operations"]
        started = SolveProgress(problem="material_supply", state="STATE_RUNNING").SerializeToString()
        lease = {"leased_by": "gone", "leased_until": time.time()}
        connection.execute(update(operations).values(finished_at=None, progress=started, **lease))
        states = {row.service: row.state for row in connection.execute(select(old.tables["plants"]))}
        return states, connection.execute(select(operations.c.name)).scalar_one()


def test_a_store_of_release_1_outlives_a_kill_in_its_migration_and_its_work_goes_on(database_url, old_store):
    states, operation = old_store
    killed = subprocess.run([sys.executable, "-c", KILLED_MIGRATION, database_url])
    assert killed.returncode == -signal.SIGKILL
    with pytest.raises(InputError, match="orderloom migrate"):
        open_store(Settings(database_url=database_url, migrate_on_start=False))

    with running(database_url, ["aggregate_scheduling"], retention_days=100_000) as host:
        migrated = {row.service: row.state for row in host.store.read(select(tables.snapshots))}
        assert migrated == {service: state for service, state in states.items() if state}
        planning = host.client.aggregate_scheduling
        version = planning.GetProductionPlan(PlantRequest(plant="north")).version
        assert not planning.GetProductionPlan(PlantRequest(plant="north", known_version=version)).id

    with running(database_url, retention_days=100_000) as host:
        eventually(lambda: lines_of(host.client, "north") == ["S00007/1", "A", "B", "C"])
        eventually(lambda: view_plant([host.client], "north").is_current)
        ended = host.client.operations.WaitOperation(operations_pb2.WaitOperationRequest(name=operation))
        assert progress_of(ended).state == SolveProgress.STATE_SUCCEEDED
