"""Stock, purchases, work, bills and deliveries, from a feed's records into an order book."""

import itertools
import random

import pytest
import yaml

from orderloom.erp.mapping import SHIPPED, load_mapping
from orderloom.plant.units import open_units, ordered_units, stock_of, units_by_product
from orderloom.solving.errors import InputError
from orderloom.v1.pipeline_pb2 import Promise
from tests.erp.feeds import change, ingesting, record
from tests.pipeline import Services
from tests.plants import day, joinery, timber, workshop

CODES = {"products": {"42": "stool", "43": "timber"}}
TWO_STEPS = [
    {"item": "stool", "id": name, "needs": ["bench"], "seconds_per_unit": 1800} for name in ("cut", "join")
]


class Erp:
    """Tables whose changes reach a plant through a mapping."""

    def __init__(self, ingest, setup):
        self.ingest, self.plant = ingest, Services(setup)
        self.rows, self.log, self._positions = {}, [], itertools.count(1)

    def write(self, table, key, **fields):
        row = self.rows.setdefault((table, key), {"name" if table.startswith("tab") else "id": key})
        row |= fields
        self.log.append(record("", change(table, "u", row, lsn=next(self._positions))))
        return self.log[-1]

    def delete(self, table, key):
        self.log.append(
            record("", change(table, "d", self.rows.pop((table, key)), lsn=next(self._positions)))
        )
        return self.log[-1]

    def snapshot(self):
        return [record("", change(table, "r", row)) for (table, _), row in self.rows.items()]

    def send(self, *records):
        self.ingest(*records)
        self.refusals = list(self.plant.deliver(*self.ingest.events).refusals.values())

    def stock(self, name):
        return next(item.stock for item in self.factory.items if item.id == name)

    @property
    def factory(self):
        return self.plant.book.setup.factory

    @property
    def receipts(self):
        return [(each.id, each.item, each.quantity, each.date) for each in self.factory.receipts]

    @property
    def work(self):
        return [(each.id, each.quantity, each.last_done_step) for each in self.factory.released_work_orders]

    @property
    def bill(self):
        return [(row.item, row.component, row.quantity) for row in self.factory.components]


@pytest.fixture
def connected(tmp_path):
    stores = []

    def connect(name, setup, changes=CODES):
        stores.append(ingesting(f"sqlite:///{tmp_path}/{len(stores)}.db", name, changes))
        return Erp(stores[-1].__enter__(), setup)

    yield connect
    for store in stores:
        store.__exit__(None, None, None)


def odoo_master_data(odoo):
    return [
        odoo.write("uom_uom", 1, factor=1, uom_type="reference"),
        odoo.write("uom_uom", 2, factor=1 / 12, uom_type="bigger"),
        odoo.write("product_template", 1, uom_id=1, type="consu"),
        odoo.write("product_template", 2, uom_id=1, type="consu"),
        odoo.write("product_template", 3, uom_id=1, type="service"),
        *(odoo.write("product_product", 41 + number, product_tmpl_id=number) for number in (1, 2, 3)),
        odoo.write("stock_location", 1, usage="internal"),
        odoo.write("stock_location", 2, usage="supplier"),
    ]


def quant(odoo, key, units, product=43, location=1):
    return odoo.write("stock_quant", key, product_id=product, location_id=location, quantity=units)


def odoo_purchase(odoo, **fields):
    line = {"order_id": 1, "product_id": 43, "product_qty": 2, "product_uom_qty": 24, "date_planned": day(2)}
    return [
        odoo.write("purchase_order_line", 9, **line | fields),
        odoo.write("purchase_order", 1, name="P1", state="purchase"),
    ]


def odoo_sale(odoo, units, **fields):
    return [
        odoo.write("sale_order", 1, name="S1", state="sale", commitment_date=day(3)),
        odoo.write("sale_order_line", 1, order_id=1, product_id=42, product_uom_qty=units, **fields),
    ]


@pytest.fixture
def odoo(connected):
    erp = connected("odoo", joinery(timber=0, lead_days=8, steps=TWO_STEPS))
    erp.send(*odoo_master_data(erp))
    return erp


def test_stock_is_the_sum_of_the_plants_own_locations(odoo):
    odoo.send(quant(odoo, 1, 7.5), quant(odoo, 2, 3), quant(odoo, 3, -99, location=2), quant(odoo, 4, 1, 77))
    assert (odoo.stock("timber"), odoo.refusals) == (10.5, [])
    odoo.send(odoo.delete("stock_quant", 2))
    assert odoo.stock("timber") == 7.5
    odoo.send(quant(odoo, 5, 2, location=3))
    assert odoo.ingest.omissions["stock row 5 of stock_quant"] == [
        "stock row waits for a row of stock_location"
    ]
    odoo.send(odoo.write("stock_location", 3, usage="internal"))
    assert odoo.stock("timber") == 9.5
    odoo.send(odoo.write("stock_location", 1, scrap_location=True), quant(odoo, 5, -4, location=3))
    assert odoo.stock("timber") == 0


def test_a_purchase_is_placed_put_off_received_in_part_and_cancelled(odoo):
    odoo.send(*odoo_purchase(odoo), *odoo_sale(odoo, 10))
    assert odoo.receipts == [("P1/9", "timber", 24, day(2))]
    assert odoo.plant["S1/1"].line.promised_date == day(3)
    odoo.send(*odoo_purchase(odoo, date_planned=day(5)))
    assert (odoo.plant["S1/1"].is_at_risk, odoo.plant["S1/1"].expected_date) == (True, day(5))
    odoo.send(*odoo_purchase(odoo, date_planned=day(5), qty_received=1), quant(odoo, 1, 12))
    assert (odoo.receipts, odoo.stock("timber")) == ([("P1/9", "timber", 12, day(5))], 12)
    assert not odoo.plant["S1/1"].is_at_risk
    odoo.send(odoo.write("purchase_order", 1, state="cancel"))
    assert (odoo.receipts, odoo.stock("timber")) == ([], 12)


def test_a_line_that_a_supplier_ships_to_the_customer_is_not_made(odoo):
    def purchase(units, **fields):
        line = {"order_id": 2, "product_id": 42, "sale_line_id": 1, "date_planned": day(2)}
        odoo.send(
            odoo.write("purchase_order_line", 5, product_qty=units, product_uom_qty=units, **line),
            odoo.write("purchase_order", 2, name="P2", **fields),
        )
        return odoo.plant["S1/1"].state

    odoo.send(quant(odoo, 1, 50), *odoo_sale(odoo, 4))
    assert purchase(4, state="draft") == Promise.STATE_CONFIRMED
    assert purchase(3, dest_address_id=7) == Promise.STATE_CONFIRMED
    assert purchase(4) == Promise.STATE_CANCELLED
    assert odoo.ingest.omissions["1"] == ["line is left out: shipped by a supplier"]
    assert purchase(4, state="cancel") == Promise.STATE_CONFIRMED


def test_a_feeds_purchase_replaces_the_imported_one(connected):
    imported = [{"id": name, "item": "timber", "quantity": 5, "date": day(1)} for name in ("P1/1", "P2/1")]
    odoo = connected("odoo", joinery(receipts=imported))
    odoo.send(*odoo_purchase(odoo))
    assert [each[0] for each in odoo.receipts] == ["P2/1", "P1/9"]


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_a_work_order_takes_its_components_once_whichever_table_comes_first(odoo, order):
    odoo.send(
        quant(odoo, 1, 10),
        odoo.write("mrp_production", 1, name="MO1", product_id=42, product_uom_qty=8, state="confirmed"),
    )
    assert (odoo.work, odoo.stock("timber")) == ([("MO1", 8, "")], 10)
    odoo.send(odoo.write("mrp_workorder", 1, production_id=1, name="cut", state="done"))
    assert (odoo.work, odoo.stock("timber")) == ([("MO1", 8, "cut")], 2)
    odoo.send(odoo.write("mrp_workorder", 2, production_id=1, name="join", state="done"), quant(odoo, 1, 11))
    assert (odoo.work, odoo.stock("timber")) == ([("MO1", 8, "cut")], 3)
    ending = [odoo.write("mrp_production", 1, state="done"), quant(odoo, 1, 3), quant(odoo, 2, 8, 42)]
    for idx in order:
        odoo.send(ending[idx])
    assert (odoo.work, odoo.stock("timber"), odoo.stock("stool")) == ([], 3, 8)
    assert not odoo.plant.book.setup.stock_deficits


def odoo_bill(odoo, key, units, component=43, **fields):
    head = {"product_tmpl_id": 1, "product_qty": 1, "product_uom_id": 2, "active": True, "type": "normal"}
    return [
        odoo.write("mrp_bom", key, **head | fields),
        odoo.write(
            "mrp_bom_line", key, bom_id=key, product_id=component, product_qty=units, product_uom_id=1
        ),
    ]


def test_the_first_active_bill_counts_per_unit_and_without_services(odoo):
    service = odoo.write("mrp_bom_line", 9, bom_id=1, product_id=44, product_qty=1, product_uom_id=1)
    odoo.send(*odoo_bill(odoo, 1, 30, sequence=2), *odoo_bill(odoo, 2, 6, sequence=3), service)
    assert odoo.bill == [("stool", "timber", 2.5)]
    odoo.send(odoo.write("mrp_bom", 1, active=False))
    assert odoo.bill == [("stool", "timber", 0.5)]
    odoo.send(*odoo_bill(odoo, 2, 6, component=77))
    assert "takes '77', which is no item" in str(odoo.refusals[0])
    assert odoo.bill == [("stool", "timber", 0.5)]


def test_a_bill_keeps_steps_scrap_and_other_routings_and_makes_no_kit():
    steps = [step | {"routing": name} for name in ("new", "old") for step in TWO_STEPS]
    part = {"item": "stool", "component": "timber"}
    rows = [
        part | {"routing": "new", "quantity": 1, "scrap_rate": 0.5},
        part | {"routing": "new", "quantity": 3, "step": "join"},
        part | {"routing": "old", "quantity": 9},
    ]
    plant = Services(joinery(steps=steps, components=rows))
    plant.send(set_bill={"item": "stool", "components": {"timber": 8}})
    plant.send(set_bill={"item": "timber", "components": {"stool": 1}})
    assert [(x.routing, x.quantity, x.step, x.scrap_rate) for x in plant.book.setup.factory.components] == [
        ("old", 9, "", 0),
        ("new", 2, "", 0.5),
        ("new", 6, "join", 0),
    ]


@pytest.mark.parametrize(
    "dozen", [{"factor": 1 / 12, "uom_type": "bigger"}, {"factor": 12, "uom_type": None}]
)
def test_dozens_are_converted_and_services_left_out(odoo, dozen):
    service = odoo.write("sale_order_line", 2, order_id=1, product_id=44, product_uom_qty=2.5)
    odoo.send(
        odoo.write("uom_uom", 2, **dozen), *odoo_sale(odoo, 1.5, product_uom=2, qty_delivered=1), service
    )
    assert [(each.line.id, each.line.quantity) for each in odoo.plant.book.promises] == [("S1/1", 6)]
    assert odoo.ingest.omissions["1"] == ["line is left out: a service or a fee"]


def test_deliveries_keep_the_promise_take_no_stock_and_complete_the_line(odoo):
    odoo.send(quant(odoo, 1, 10, 42), *odoo_sale(odoo, 10))
    for delivered in (4, 1.5, 10):
        odoo.send(*odoo_sale(odoo, 10, qty_delivered=delivered))
        line = odoo.plant["S1/1"].line
        assert (open_units(line), line.promised_date, odoo.stock("stool")) == (10 - delivered, day(3), 10)
    assert odoo.plant["S1/1"].state == Promise.STATE_COMPLETED


def whole_history(odoo):
    odoo_master_data(odoo)
    odoo_purchase(odoo), odoo_sale(odoo, 9), odoo_bill(odoo, 1, 24), quant(odoo, 1, 20)
    odoo.write("mrp_production", 1, name="MO1", product_id=42, product_uom_qty=2, state="progress")
    odoo.write("mrp_workorder", 1, production_id=1, name="cut", state="done")
    odoo_purchase(odoo, qty_received=0.5), quant(odoo, 1, 26), odoo_sale(odoo, 9, qty_delivered=2)


def assert_agrees(odoo):
    assert (odoo.stock("timber"), odoo.receipts) == (22, [("P1/9", "timber", 18, day(2))])
    assert (odoo.work, odoo.bill) == ([("MO1", 2, "cut")], [("stool", "timber", 2)])
    assert (open_units(odoo.plant["S1/1"].line), odoo.refusals, odoo.ingest.reasons) == (7, [], [])


@pytest.mark.parametrize("seed", range(4))
def test_any_order_of_records_with_redelivery_and_a_second_snapshot_ends_the_same(connected, seed):
    odoo = connected("odoo", joinery(timber=0, steps=TWO_STEPS))
    whole_history(odoo)
    for each in random.Random(seed).sample(odoo.log, len(odoo.log)):
        odoo.send(each)
    assert_agrees(odoo)
    odoo.send(*odoo.log)
    assert odoo.ingest.events == []
    odoo.send(*odoo.snapshot())
    assert_agrees(odoo)


def test_a_snapshot_is_told_whole_and_restores_a_plant_that_was_set_again(connected):
    odoo = connected("odoo", setup := joinery(timber=0, lead_days=8, steps=TWO_STEPS))
    whole_history(odoo)
    odoo.ingest.feed.holds_snapshots_back = True
    for each in reversed(odoo.snapshot()):
        odoo.ingest.feed.take([each])
    assert odoo.ingest.feed.tally.events == 0
    odoo.send()
    assert_agrees(odoo)
    assert [each.line.promised_date for each in odoo.plant.history] == [day(3)]
    odoo.plant.send(set_plant=setup)
    odoo.send(*odoo.snapshot())
    assert_agrees(odoo)


def test_a_snapshot_tells_no_part_of_a_sum(odoo, monkeypatch):
    monkeypatch.setattr("orderloom.erp.snapshots.MAX_RECORDS", 2)
    odoo.ingest.feed.holds_snapshots_back = True
    for key in range(1, 6):
        quant(odoo, key, 1)
    odoo.send(*odoo.snapshot())
    assert [dict(each.set_erp_state.stock) for each in odoo.ingest.events] == [{"timber": 5}]


def test_a_bad_row_goes_to_dead_letters_alone_also_from_a_snapshot(odoo):
    odoo.ingest.feed.holds_snapshots_back = True
    odoo_purchase(odoo, date_planned="soon"), quant(odoo, 1, 5)
    odoo.send(*odoo.snapshot())
    assert (odoo.stock("timber"), odoo.ingest.reasons) == (5, ["purchase 9, date_planned: 'soon' is no date"])


def test_a_line_that_cannot_be_read_stays_as_it_was_and_blocks_no_other(odoo):
    second = {"order_id": 1, "product_id": 42, "product_uom_qty": 2}
    odoo.send(*odoo_sale(odoo, 3), odoo.write("sale_order_line", 2, **second))
    odoo.send(*odoo_sale(odoo, 1), odoo.write("sale_order_line", 2, product_uom_qty=2 * 10**9))
    assert [each.line.quantity for each in odoo.plant.book.promises] == [1, 2]
    assert odoo.ingest.reasons[0].startswith("order 1, line S1/2, quantity: must be")


def test_erpnext_keeps_a_line_current(connected):
    erp = connected("erpnext", workshop(**timber(0)))
    erp.send(
        erp.write("tabWarehouse", "Bad", is_rejected_warehouse=1),
        erp.write("tabBin", "a", item_code="timber", warehouse="Stores", actual_qty=4.5),
        erp.write("tabBin", "b", item_code="timber", warehouse="Bad", actual_qty=50),
        erp.write("tabBOM", "B", item="stool", quantity=4, docstatus=1, is_active=1, is_default=1),
        erp.write("tabBOM Item", "c", parent="B", item_code="timber", stock_qty=1),
        erp.write("tabBOM Item", "d", parent="B", item_code="glue", stock_qty=1),
        erp.write("tabPurchase Order", "P", docstatus=1, status="To Receive", supplier="Mill Ltd"),
        erp.write(
            "tabPurchase Order Item", "e", parent="P", item_code="timber", qty=100, schedule_date=day(1)
        ),
        erp.write("tabSales Order", "S", docstatus=1, status="To Deliver", delivery_date=day(2)),
        erp.write("tabSales Order Item", "f", parent="S", item_code="stool", qty=9),
    )
    erp.send(
        erp.write("tabPurchase Order Item", "e", received_qty=30),
        erp.write("tabSales Order Item", "f", produced_qty=6, delivered_qty=2),
    )
    (material,), (purchase,) = erp.plant.book.setup.materials, erp.plant.book.purchases
    assert (stock_of(material), units_by_product(material)) == (4.5, {"stool": 0.25})
    assert (purchase.id, purchase.supplier, ordered_units(purchase)) == ("P/e", "mill", 70)
    assert open_units(erp.plant["S/f"].line) == 3
    erp.send(erp.write("tabSales Order", "S", status="To Bill"))
    assert erp.plant["S/f"].state == Promise.STATE_COMPLETED


@pytest.mark.parametrize(
    ("event", "path"),
    [
        ({"set_erp_state": {"stock": {"timber": -1}}}, "stock"),
        ({"set_erp_state": {"purchases": [{"id": "P", "item": "timber", "quantity": 1}]}}, "date"),
        ({"set_erp_state": {"work_orders": [{"id": "W", "quantity": 1}]}}, "item"),
        ({"set_bill": {"item": "stool", "components": {"timber": 0}}}, "components"),
        ({"set_bill": {"item": "stool", "components": {"stool": 1}}}, "set_bill"),
    ],
)
def test_an_unsound_state_or_bill_is_refused(event, path):
    with pytest.raises(InputError, match=path):
        Services(joinery()).send(**event)


def extended(tmp_path, **changes):
    (path := tmp_path / "mapping.yaml").write_text(yaml.safe_dump({"extends": "odoo"} | changes))
    return str(path)


def test_a_mapping_extends_a_shipped_one(connected, tmp_path):
    changes = {"items": {"id": "default_code"}, "bills": None, "keys": {"stock_quant": "code"}}
    odoo = connected(extended(tmp_path, **changes), joinery(), {})
    odoo.send(*odoo_master_data(odoo), odoo.write("product_product", 43, default_code="timber"))
    odoo.send(
        *odoo_bill(odoo, 1, 5),
        odoo.write("stock_quant", 1, code="q", product_id=43, location_id=1, quantity=6),
    )
    assert (odoo.stock("timber"), odoo.ingest.feed.tally.unmapped) == (6, 2)


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"extends": "sage"}, "must be one of erpnext, odoo, sap, tryton"),
        ({"stock": None}, "need stock"),
        ({"purchases": {"supplier": "partner_id.name"}}, "needs an entry under references"),
        ({"optional_tables": ["res_partner"]}, "nothing reads the table res_partner"),
        ({"bills": {"quantity": None}}, "either quantity or outputs"),
    ],
)
def test_a_mapping_that_cannot_work_is_refused(tmp_path, changes, complaint):
    with pytest.raises(InputError, match=complaint):
        load_mapping(extended(tmp_path, **changes))


@pytest.mark.parametrize("name", ["odoo", "erpnext", "tryton"])
def test_the_connector_captures_what_the_mapping_reads(name):
    settings = yaml.safe_load((SHIPPED.parents[3] / "deploy" / "debezium" / f"{name}.json").read_text())[
        "config"
    ]
    entries = (entry.split(".", 2)[1:] for entry in settings["column.include.list"].split(","))
    captured, mapping = {table: set(names[1:-1].split("|")) for table, names in entries}, load_mapping(name)
    assert {entry.split(".", 1)[1] for entry in settings["table.include.list"].split(",")} == set(captured)
    assert all(mapping.columns[table] <= captured[table] for table in mapping.other_tables)
    assert mapping.fields <= captured[mapping.order.table] | captured[mapping.line.table]
