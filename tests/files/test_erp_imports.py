import csv
import datetime
import sys

import pytest

import orderloom
from orderloom import InputError
from orderloom.cli.main import main
from orderloom.files.importing.factories import import_factory
from tests.files.exported import ERPNEXT, ODOO, write

START = datetime.date(2027, 1, 4)


@pytest.fixture
def imported(tmp_path):
    def read(files, *edits):
        for old, new in edits:
            assert any(old in text for text in files.values())
            files = {name: text.replace(old, new) for name, text in files.items()}
        result = import_factory([write(tmp_path / "in", files)], start=START)
        lines = "\n".join(line for account in result.accounts for line in account.lines())
        return result.problem.factory_plan, lines

    return read


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)

    def call(command):
        monkeypatch.setattr(sys, "argv", ["orderloom", *command.split()])
        with pytest.raises(SystemExit) as ending:
            main()
        return ending.value.code, "".join(capsys.readouterr())

    return call


def values(rows, *fields):
    return [tuple(getattr(row, name) for name in fields) for row in rows]


def test_odoo_s_exports_make_a_factory(imported):
    problem, account = imported(ODOO)
    factory = problem.factory
    assert dict(values(factory.items, "id", "stock")) == {
        "TABLE": 3,
        "LEG": 0,
        "SET": 0,
        "GLUE": 0,
        "Beam": 0,
    }
    assert values(factory.components, "item", "component", "quantity", "step") == [
        ("TABLE", "LEG", 4, ""),
        ("TABLE", "GLUE", 0.25, "Cure"),
        ("LEG", "Beam", 0.75, ""),
        ("SET", "TABLE", 2, ""),
    ]
    assert values(
        factory.steps, "id", "needs", "setup_seconds", "seconds_per_unit", "batch_size", "seconds_per_batch"
    ) == [
        ("Assemble", ["Bench"], 0, 1800, 0, 0),
        ("Cure", ["Oven"], 0, 0, 6, 7200),
        ("Cut", ["Saw"], 900, 150, 0, 0),
        ("Cut", ["Old saw"], 0, 240, 0, 0),
    ]
    assert values(factory.calendars[0].shifts, "weekdays", "start", "end") == [
        ([1], "06:30", "12:00"),
        ([2], "06:30", "14:00"),
    ]
    assert [each.resource for each in factory.downtimes] == ["Saw", "Old saw", "Oven"]
    assert values(factory.offers, "item", "lead_days", "unit_price", "min_quantity") == [
        ("Beam", 7, 11.5, 50),
        ("GLUE", 2, 6, 0),
    ]
    assert values(factory.receipts, "item", "quantity", "date") == [("Beam", 7, "2027-01-06")]
    assert values(factory.released_work_orders, "id", "quantity") == [("WH/MO/1", 4)]
    assert values(problem.orders, "id", "quantity", "priority") == [
        ("S1/1", 4, 1000),
        ("S1/3", 1.5, 1000),
        ("S2", 12, 0),
    ]
    for words in (
        "(Odoo orders): 4 rows read, 3 planned, 1 left out",
        "1 left out, a service or a fee: SHIP",
        "1 left out, not yet ordered: P2",
        "planned without by-products and scrap items: row 4",
        "Monday to Friday, 8 to 12 and 13 to 17: Bench",
        "stock below zero counts as none: GLUE",
        "columns not read: Sales Price",
    ):
        assert words in account


def test_erpnext_s_exports_make_a_factory(imported):
    problem, account = imported(ERPNEXT)
    factory = problem.factory
    assert values(factory.items, "id", "stock", "safety_stock", "yield_rate") == [
        ("table", 0, 0, 0.96),
        ("leg", 12.5, 8, 0),
    ]
    assert values(factory.steps, "routing", "id", "setup_seconds", "seconds_per_unit") == [
        ("BOM-table-002", "Assemble", 0, 1200),
        ("BOM-table-002", "Inspect", 900, 0),
        ("BOM-table-001", "Assemble", 0, 2700),
    ]
    assert values(factory.components, "routing", "quantity") == [("BOM-table-002", 4), ("BOM-table-001", 5)]
    assert values(factory.resources, "id", "count", "groups") == [("Bench", 2, ["Benches"])]
    assert factory.calendars[0].holidays == ["2027-01-09", "2027-01-10", "2027-01-16"]
    assert values(factory.offers, "supplier", "lead_days", "unit_price", "min_quantity", "multiple") == [
        ("Turner", 5, 4, 20, 24)
    ]
    assert values(factory.receipts, "quantity", "date") == [(24, "2027-01-07")]
    assert values(problem.orders, "id", "quantity", "requested_date") == [("SO-1/1", 20, "2027-02-05")]
    for words in "(ERPNext bills): 4 rows read, 3 planned", "SO-1 (Pallet)", "every day after 2027-01-16":
        assert words in account


def test_a_percent_sign_changes_nothing(imported):
    assert imported(ODOO, ("Saw,80,", "Saw,80%,"))[0] == imported(ODOO)[0]


def test_operations_may_come_in_a_file_of_their_own(imported):
    table = (
        "Operation,Work Center,Bill of Material,Duration,Sequence\nSand,Bench,"
        "L1: [LEG] Leg,3,2\nCut,Bench,L1: [LEG] Leg,1,1\n"
    )
    problem, _ = imported(ODOO | {"x.csv": table}, ("Cut,Saw,2,", ",,,"))
    assert values(problem.factory.steps[2:], "id", "seconds_per_unit") == [("Cut", 60), ("Sand", 180)]


def test_a_bill_without_operations_takes_its_lead_time(imported):
    bills = (
        "product_tmpl_id,product_qty,produce_delay,bom_line_ids/product_id,"
        "bom_line_ids/product_qty\nA,2,3,B,1\n"
    )
    problem, account = imported({"bom.csv": bills})
    assert values(problem.factory.steps, "needs", "wait_seconds") == [([], 3 * 86_400)]
    assert "neither made nor bought, so only stock and open purchases serve: B" in account


@pytest.mark.parametrize(
    ("files", "edit", "message"),
    [
        (ODOO, ("Cut,Saw", "Cut,Saww"), r"bom\).csv, row 4, column Operations/Work Center: .*did you mean"),
        (
            ODOO,
            ("250,g", "250,ml"),
            "row 3, column BoM Lines/Product Unit of Measure: 'ml' cannot be converted",
        ),
        (ODOO, ("Beam,3,m", "[TABLE] Table,3,Units"), "row 4, column BoM Lines/Component: closes a loop"),
        (ODOO, ("Beam,3,m", "Beam,-3,m"), "row 4, column BoM Lines/Quantity: must be"),
        (ODOO, ("Beam,50,11.5", "Beam,50,dear"), "row 2, column Price: must be a number"),
        (ODOO, ("6,0,0,Early", "6,0,0,Late"), "row 5, column Working Hours: the working hours 'Late'"),
        (
            ODOO,
            ("Expected Arrival", "Order Date"),
            r"purchase.order\).csv: lacks a column such as 'Expected Arrival'",
        ),
        (ODOO, ("BoM Lines/Quantity", "Amount"), "lacks a column such as 'BoM Lines/Quantity'"),
        (ERPNEXT, ("leg,Line", "LEG,Line"), "row 3, column Item Code: .*did you mean 'leg'"),
        (ERPNEXT, ("2,Weekends", "2,Feasts"), "row 2, column Holiday List: the holiday list 'Feasts'"),
        (ERPNEXT, ("Item Code,Warehouse,Actual Quantity", "a,b,c"), "Bin.csv: has the headers of no table"),
    ],
)
def test_a_fault_names_its_cell(imported, files, edit, message):
    with pytest.raises(InputError, match=message) as caught:
        imported(files, edit)
    assert "factory_plan" not in str(caught.value)


@pytest.mark.parametrize("day", ["some day", "2207-02-15"])
def test_an_order_that_cannot_be_read_is_left_out_with_a_warning(run, tmp_path, day):
    name = "Sales Order (sale.order).csv"
    write(tmp_path / "in", ODOO | {name: ODOO[name].replace("2027-02-15", day)})
    status, printed = run("import in --start 2027-01-04 --output a.yaml")
    assert status == 0
    assert "(sale.order).csv, row 5, column Delivery Date: must" in printed
    assert printed.endswith("warning: The plan lacks 1 order line that could not be read: S2.\n")
    assert [each.id for each in orderloom.load("a.yaml").factory_plan.orders] == ["S1/1", "S1/3"]


@pytest.mark.parametrize(
    ("files", "labels"),
    [
        (
            ODOO,
            {"Time Efficiency": "Zeiteffizienz", "Setup Time": "Rüstzeit", "Working Hours": "Arbeitsstunden"}
            | {"Working Time/": "Arbeitszeit/", "Work from": "Arbeitszeit von", "Work to": "Arbeitszeit bis"}
            | {"Day of Week": "Wochentag", "Day Period": "Tageszeitraum", "Break": "Pause"},
        ),
        (
            ODOO,
            {"Working Time/": "Temps de travail/", "Work from": "Heure de début", "Work to": "Heure de fin"}
            | {"Global Time Off": "Congé global", "State": "Statut", "Done": "À clôturer"},
        ),
        (
            ERPNEXT,
            {"Maintain Stock": "Mantener Stock", "Minimum Order Qty": "Cantidad mínima de la orden"}
            | {"Default Unit of Measure": "Unidad de Medida (UdM) predeterminada"}
            | {
                "Operation Time": "Tiempo de Operación",
                "Workstation Name": "Nombre de la estación de trabajo",
            },
        ),
    ],
)
def test_translated_master_data_makes_the_same_factory(imported, files, labels):
    assert imported(files, *labels.items())[0] == imported(files)[0]


def test_a_column_map_is_given_and_saved(run, tmp_path):
    write(tmp_path / "in", ERPNEXT | {"Bin.csv": "Teil,Ort,Zahl\nleg,Stores,7\n"})
    (tmp_path / "map.yaml").write_text(
        "stock: {item: Teil, location: Ort, quantity: Zahl}\nunits: {Pallet: 100}\n"
    )
    assert (
        run("import in --start 2027-01-04 --columns map.yaml --save-columns all.yaml --output a.yaml")[0] == 0
    )
    assert run("import in --start 2027-01-04 --columns all.yaml --output b.xlsx")[0] == 0
    problem = orderloom.load("a.yaml")
    assert problem == orderloom.load("b.xlsx")
    assert (problem.factory_plan.factory.items[1].stock, problem.factory_plan.orders[1].quantity) == (7, 200)
    assert "would be overwritten" in run("import in --output in")[1]


@pytest.mark.parametrize(
    ("erp", "files", "item", "purchase"),
    [
        (
            "odoo",
            ODOO,
            "product_id",
            {"partner_id": "Sawmill", "order_line/product_qty": "50.0", "order_line/price_unit": "11.5"},
        ),
        (
            "erpnext",
            ERPNEXT,
            "production_item",
            {"supplier": "Turner", "items.item_code": "leg", "items.rate": "4.0"},
        ),
    ],
)
def test_an_import_is_solved_and_exported(run, tmp_path, erp, files, item, purchase):
    def rows(name):
        return list(csv.DictReader((tmp_path / "out" / name).read_text("utf-8-sig").splitlines()))

    write(tmp_path / "in", files)
    assert run("import in --start 2027-01-04 --output plant")[0] == 0
    assert run("solve plant --work-limit 0.05 --workers 1 --output plan.json")[0] == 0
    result = orderloom.load_result("plan.json")
    assert result.factory_plan.measures.rejected_orders == 0
    assert run(f"export plant plan.json --to {erp} --output out")[0] == 0
    new = [each for each in result.factory_plan.work_orders if each.id != "WH/MO/1"]
    assert [row[item] for row in rows("work_orders.csv")] == [each.item for each in new] != []
    assert any(purchase.items() <= row.items() for row in rows("purchases.csv"))

    del result.factory_plan.purchases[:]
    orderloom.save(result, "plan.json")
    assert run(f"export plant plan.json --to {erp} --output broken")[0] == 1
    assert not (tmp_path / "broken").exists()


def test_a_file_with_semicolons_takes_no_decimal_mark_from_those_with_commas(tmp_path):
    name = "Sales Order (sale.order).csv"
    files = ODOO | {name: ODOO[name].replace(",", ";").replace("1500", "1.500")}
    with pytest.raises(InputError, match=r"row 4, column Order Lines/Quantity.*--decimal"):
        import_factory([write(tmp_path / "in", files)], start=START)


def test_names_that_look_the_same_are_the_same(imported):
    edits = ("Early,Old saw", "Early,Old\xa0sa\u0308w"), ("Old saw", "Old säw")
    assert imported(ODOO, *edits)[0] == imported(ODOO, ("Old saw", "Old säw"))[0]
