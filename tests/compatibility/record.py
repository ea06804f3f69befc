"""Record the current protos and a sample store, against which later versions are tested."""

import contextlib
import gzip
import sqlite3
import subprocess
import sys
import tempfile
from pathlib import Path

from orderloom.cli.connection import view_plant
from orderloom.erp.feed import Feed
from orderloom.erp.mapping import load_mapping
from orderloom.runtime import dead_letters, records
from tests.erp.feeds import odoo_header, odoo_line
from tests.hosts import running, small_problem
from tests.parts import eventually
from tests.plants import day, event, order, timber, workshop

FOLDER = Path(__file__).parent


def fill(host):
    host.client.solve(small_problem("material_supply"))
    Feed(host.bus, load_mapping("odoo"), "north", lambda _: None).take([odoo_header(1), odoo_line(2)])
    host.bus.publish([records.Record("orderloom.erp", b"north", b"\xff", {})])
    eventually(lambda: dead_letters.list_letters(host.store))
    for change in (
        {"set_plant": workshop(**timber(stock=10, lead_days=1))},
        {"place_order": order("A", 6, 0), "id": "first order"},
        {"place_order": order("B", 8, 1)},
        {"change_capacity": {"stage": "bench", "first_date": day(1), "usable_seconds": 5}},
    ):
        host.client.order_acceptance.Apply(event("north", **change))
    eventually(lambda: view_plant([host.client], "north").is_current)


def main():
    build = [Path(sys.executable).with_name("buf"), "build", "protos", "--exclude-source-info"]
    subprocess.run([*build, "--output", FOLDER / "protos.binpb"], check=True)
    with tempfile.TemporaryDirectory() as folder:
        with running(f"sqlite:///{folder}/store.db") as host:
            fill(host)
        with contextlib.closing(sqlite3.connect(f"{folder}/store.db")) as connection:
            (version,) = connection.execute("SELECT version_num FROM alembic_version").fetchone()
            (FOLDER / f"store-{version}.db.gz").write_bytes(gzip.compress(connection.serialize()))


if __name__ == "__main__":
    main()
