"""Databases with tables of Odoo and ERPNext: their names and types, and a few of their columns."""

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
    MOVEMENTS = """
        INSERT INTO uom_uom VALUES (1, 1.0, 'reference'), (2, 0.08333333333333333, 'bigger');
        INSERT INTO product_template VALUES (1, 'consu', 1), (2, 'consu', 1);
        INSERT INTO product_product VALUES (42, 1, 'stool'), (43, 2, 'timber');
        INSERT INTO stock_location VALUES (1, 'internal', false), (2, 'supplier', false);
        INSERT INTO stock_quant VALUES (1, 43, 1, 12.50), (2, 43, 2, -12.50);
        INSERT INTO purchase_order VALUES (1, 'PO-1', 'purchase', '2027-01-01', NULL);
        INSERT INTO purchase_order_line VALUES (1, 1, 43, 2.00, 24, 0.50, '2027-01-06 12:00', NULL, NULL);
        INSERT INTO mrp_production VALUES (1, 'MO-1', 42, 3, 'progress');
        INSERT INTO mrp_workorder VALUES (1, 1, 'cut', 'done'), (2, 1, 'join', 'ready');
        INSERT INTO mrp_bom VALUES (1, 1, NULL, 1.00, 2, 1, true, 'normal');
        INSERT INTO mrp_bom_line VALUES (1, 1, 43, 18.00, 1)
    """
    TABLES = """
        CREATE TABLE sale_order (
            id serial PRIMARY KEY, name varchar NOT NULL, state varchar, partner_id integer NOT NULL,
            note text, picking_policy varchar NOT NULL DEFAULT 'direct', date_order timestamp NOT NULL,
            commitment_date timestamp, amount_total numeric);
        CREATE TABLE sale_order_line (
            id serial PRIMARY KEY, order_id integer NOT NULL REFERENCES sale_order ON DELETE CASCADE,
            name text NOT NULL, product_id integer, product_uom_qty numeric NOT NULL, qty_delivered numeric,
            customer_lead double precision NOT NULL, display_type varchar, is_downpayment boolean,
            product_uom integer);
        CREATE TABLE uom_uom (id serial PRIMARY KEY, factor numeric NOT NULL, uom_type varchar NOT NULL);
        CREATE TABLE product_template (id serial PRIMARY KEY, type varchar, uom_id integer NOT NULL);
        CREATE TABLE product_product (id serial PRIMARY KEY, product_tmpl_id integer, default_code varchar);
        CREATE TABLE stock_location (id serial PRIMARY KEY, usage varchar NOT NULL, scrap_location boolean);
        CREATE TABLE stock_quant (id serial PRIMARY KEY, product_id integer, location_id integer, quantity
            numeric);
        CREATE TABLE purchase_order (
            id serial PRIMARY KEY, name varchar, state varchar, date_order timestamp, dest_address_id
            integer);
        CREATE TABLE purchase_order_line (
            id serial PRIMARY KEY, order_id integer, product_id integer, product_qty numeric,
            product_uom_qty double precision, qty_received numeric, date_planned timestamp, display_type
            varchar, sale_line_id integer);
        CREATE TABLE mrp_production (
            id serial PRIMARY KEY, name varchar, product_id integer, product_uom_qty double precision, state
            varchar);
        CREATE TABLE mrp_workorder (id serial PRIMARY KEY, production_id integer, name varchar, state
            varchar);
        CREATE TABLE mrp_bom (
            id serial PRIMARY KEY, product_tmpl_id integer, product_id integer, product_qty numeric,
            product_uom_id integer, sequence integer, active boolean, type varchar);
        CREATE TABLE mrp_bom_line (
            id serial PRIMARY KEY, bom_id integer, product_id integer, product_qty numeric, product_uom_id
            integer);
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
    MOVEMENTS = """
        INSERT INTO tabBin VALUES ('b1', '43', 'Stores', 12.5);
        INSERT INTO `tabPurchase Order` VALUES ('PO-1', 1, 'To Receive and Bill', 'mill');
        INSERT INTO `tabPurchase Order Item` VALUES ('1', 'PO-1', '43', 2, 24, 0.5, 0, '2027-01-06', NULL);
        INSERT INTO `tabWork Order` VALUES ('MO-1', 1, 'In Process', '42', 5, 2);
        INSERT INTO `tabWork Order Operation` VALUES ('o1', 'MO-1', 'cut', 'Completed');
        INSERT INTO tabBOM VALUES ('BOM-1', 1, 1, 1, '42', 12);
        INSERT INTO `tabBOM Item` VALUES ('c1', 'BOM-1', '43', 18)
    """
    TABLES = """
        CREATE TABLE tabBin (
            name varchar(140) PRIMARY KEY, item_code varchar(140), warehouse varchar(140), actual_qty
            decimal(21,9));
        CREATE TABLE `tabPurchase Order` (
            name varchar(140) PRIMARY KEY, docstatus int(1), status varchar(140), supplier varchar(140));
        CREATE TABLE `tabPurchase Order Item` (
            name varchar(140) PRIMARY KEY, parent varchar(140), item_code varchar(140), qty decimal(21,9),
            stock_qty decimal(21,9), received_qty decimal(21,9), returned_qty decimal(21,9),
            schedule_date date, expected_delivery_date date);
        CREATE TABLE `tabWork Order` (
            name varchar(140) PRIMARY KEY, docstatus int(1), status varchar(140), production_item
            varchar(140),
            qty decimal(21,9), produced_qty decimal(21,9));
        CREATE TABLE `tabWork Order Operation` (
            name varchar(140) PRIMARY KEY, parent varchar(140), operation varchar(140), status varchar(140));
        CREATE TABLE tabBOM (
            name varchar(140) PRIMARY KEY, docstatus int(1), is_active int(1), is_default int(1),
            item varchar(140), quantity decimal(21,9));
        CREATE TABLE `tabBOM Item` (
            name varchar(140) PRIMARY KEY, parent varchar(140), item_code varchar(140), stock_qty
            decimal(21,9));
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
