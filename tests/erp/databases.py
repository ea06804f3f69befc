"""Databases with the order tables of Odoo and ERPNext: their names and types, and a few of their columns."""

import contextlib
import shutil
import subprocess
import uuid
from pathlib import Path

import psycopg

from tests.parts import UNPRIVILEGED, Daemon, Postgres, free_port, new_folder, program

SETTINGS = Path(__file__).parents[2] / "deploy" / "debezium"
PASSWORD = "secret"


class ErpDatabase:
    """It starts with order 1, of five stools for 8 January 2027, and is backed up in that state."""

    def __init__(self):
        self.sql(self.TABLES + (SETTINGS / f"{self.name}.sql").read_text())
        self.sql(self.SET_PASSWORD)
        self.place(1, 5)
        with self._stopped():
            self._copy("data", "backup")

    def restore(self):
        with self._stopped():
            shutil.rmtree(self.folder / "data")
            self._copy("backup", "data")

    def ask_for_snapshot(self):
        self.sql(
            f"INSERT INTO debezium_signal VALUES ('{uuid.uuid4()}', 'execute-snapshot', '{self.SIGNAL}')"
        )

    @contextlib.contextmanager
    def _stopped(self):
        self.stop()
        yield
        self.start()

    def _copy(self, source, target):
        subprocess.run(["cp", "-a", self.folder / source, self.folder / target], check=True)


class Odoo(Postgres, ErpDatabase):
    name, POSITION = "odoo", "lsn"
    SIGNAL = '{"data-collections": ["public.sale_order_line"]}'
    SET_PASSWORD = f"ALTER ROLE debezium PASSWORD '{PASSWORD}'"
    TABLES = """
        CREATE TABLE sale_order (
            id serial PRIMARY KEY, name varchar NOT NULL, state varchar, partner_id integer NOT NULL,
            note text, picking_policy varchar NOT NULL DEFAULT 'direct', date_order timestamp NOT NULL,
            commitment_date timestamp, amount_total numeric);
        CREATE TABLE sale_order_line (
            id serial PRIMARY KEY, order_id integer NOT NULL REFERENCES sale_order ON DELETE CASCADE,
            name text NOT NULL, product_id integer, product_uom_qty numeric NOT NULL, qty_delivered numeric,
            customer_lead double precision NOT NULL, display_type varchar, is_downpayment boolean);
    """

    def __init__(self):
        Postgres.__init__(self)
        ErpDatabase.__init__(self)

    def connector(self, kafka):
        return {"database.port": str(self.port), "database.dbname": "postgres"}

    def sql(self, statements):
        with psycopg.connect(self.url) as connection:
            connection.execute(statements)

    def place(self, number, units):
        self.sql(f"""
            INSERT INTO sale_order (id, name, state, partner_id, note, date_order)
                VALUES ({number}, 'SO-{number}', 'sale', 1, 'private', '2027-01-04 09:30');
            INSERT INTO sale_order_line
                VALUES ({number}, {number}, 'private', 42, {units}.00, 0, 4, NULL, false)
        """)

    def change(self, number, units, is_logged=True):
        update = f"UPDATE sale_order_line SET product_uom_qty = {units}.00 WHERE id = {number}"
        publication = "ALTER PUBLICATION orderloom {} TABLE sale_order_line".format
        for statement in [update] if is_logged else [publication("DROP"), update, publication("ADD")]:
            self.sql(statement)

    def delete(self, number):
        self.sql(f"DELETE FROM sale_order WHERE id = {number}")

    def start_new_log_file(self):
        self.sql("SELECT pg_switch_wal()")


class ErpNext(ErpDatabase):
    name, POSITION = "erpnext", "file,pos,row"
    # Debezium's incremental snapshots skip a table with a space in its name.
    SIGNAL = '{"type": "blocking", "data-collections": ["site.tabSales Order Item"]}'
    SET_PASSWORD = f"ALTER USER debezium IDENTIFIED BY '{PASSWORD}'"
    TABLES = """
        CREATE TABLE `tabSales Order` (
            name varchar(140) PRIMARY KEY, modified datetime(6), docstatus int(1) NOT NULL DEFAULT 0,
            customer_name varchar(140), status varchar(140) DEFAULT 'Draft', delivery_date date);
        CREATE TABLE `tabSales Order Item` (
            name varchar(140) PRIMARY KEY, parent varchar(140), item_code varchar(140), description longtext,
            qty decimal(21,9) NOT NULL DEFAULT 0, stock_qty decimal(21,9) NOT NULL DEFAULT 0,
            delivered_qty decimal(21,9) NOT NULL DEFAULT 0, delivery_date date,
            delivered_by_supplier int(1) NOT NULL DEFAULT 0);
    """

    def __init__(self):
        install = "apt-get install mariadb-server-core mariadb-client-core"
        setup, server, self._client = (
            program(name, install) for name in ("mariadb-install-db", "mariadbd", "mariadb")
        )
        self.folder, self.port = new_folder("mariadb", **UNPRIVILEGED), free_port()
        common = [
            "--no-defaults",
            f"--datadir={self.folder}/data",
            "--innodb-log-file-size=4M",
            "--skip-name-resolve",
        ]
        opening = ["--auth-root-authentication-method=normal", "--skip-test-db"]
        subprocess.run(
            [setup, *common, *opening], check=True, capture_output=True, cwd=self.folder, **UNPRIVILEGED
        )
        place = ["--bind-address=127.0.0.1", f"--port={self.port}", f"--socket={self.folder}/socket"]
        logging = ["--log-bin=bin", "--binlog-format=ROW", "--server-id=1"]
        self._server = Daemon(
            [server, *common, *place, *logging], self.port, self.folder / "log", **UNPRIVILEGED
        ).wait()
        self.sql("CREATE DATABASE site", "mysql")
        super().__init__()

    def connector(self, kafka):
        return {"database.port": str(self.port), "schema.history.internal.kafka.bootstrap.servers": kafka}

    def start(self):
        self._server.launch()
        self._server.wait()

    def stop(self):
        self._server.close()

    def close(self):
        self.stop()
        shutil.rmtree(self.folder)

    def sql(self, statements, database="site"):
        login = ["--no-defaults", "--user=root", f"--socket={self.folder}/socket"]
        subprocess.run([self._client, *login, database], input=statements, text=True, check=True)

    def place(self, number, units):
        self.sql(f"""
            INSERT INTO `tabSales Order`
                VALUES ('SO-{number}', now(), 1, 'private', 'To Deliver', '2027-01-08');
            INSERT INTO `tabSales Order Item`
                VALUES ('{number}', 'SO-{number}', '42', 'private', {units}, {units}, 0, '2027-01-08', 0)
        """)

    def change(self, number, units, is_logged=True):
        update = (
            f"UPDATE `tabSales Order Item` SET qty = {units}, stock_qty = {units} WHERE name = '{number}'"
        )
        self.sql(f"SET sql_log_bin = {int(is_logged)}; {update}")

    def delete(self, number):
        self.sql(f"DELETE FROM `tabSales Order` WHERE name = 'SO-{number}'")

    def start_new_log_file(self):
        self.sql("FLUSH BINARY LOGS")
