import csv
import datetime
import io
import zipfile

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import orderloom
from orderloom import InputError, catalog
from orderloom.files.sheets import grids
from orderloom.files.sheets.layout import Place
from orderloom.files.times import is_date_and_time, is_time_of_day
from orderloom.solving.errors import InputWarning
from orderloom.solving.validation import is_map
from orderloom.v1.problem_pb2 import Problem
from tests.plants import workshop
from tests.support import problem_of, solve

TEXT = st.sampled_from(
    ["007", "=1+1", "+x", "'=x", "'a", " a ", "a,b;c", 'é"ü', "1.5", "no", "A", "a", "a.b"]
) | st.text(st.characters(categories=["L", "N", "P", "S", "Zs"]), min_size=1, max_size=4).filter(str.strip)


def scalars(field):
    if field.enum_type:
        return st.sampled_from(list(field.enum_type.values_by_number))
    if Place((), field).is_date:
        return st.dates(datetime.date(1990, 1, 1)).map(str)
    if is_time_of_day(field):
        return st.times().map(lambda time: time.isoformat("minutes"))
    if is_date_and_time(field):
        return st.datetimes(datetime.datetime(1990, 1, 1)).map(lambda time: time.isoformat("T", "seconds"))
    by_type = {
        field.TYPE_STRING: TEXT,
        field.TYPE_BOOL: st.booleans(),
        field.TYPE_INT32: st.integers(-(2**31), 2**31 - 1),
        field.TYPE_DOUBLE: st.floats(-1e15, 1e15).map(lambda value: value + 0.0),
    }
    return by_type[field.type]


def fill_at_random(data, message):
    """Any content that the descriptor allows, valid or not, as long as ids differ and no row is empty."""
    fields = list(message.DESCRIPTOR.fields)
    for field in data.draw(st.lists(st.sampled_from(fields), min_size=1, max_size=5, unique=True)):
        target = getattr(message, field.name)
        if is_map(field):
            target.update(data.draw(st.dictionaries(*map(scalars, field.message_type.fields), max_size=2)))
        elif field.message_type and field.is_repeated:
            for name in data.draw(st.lists(TEXT, max_size=2, unique=True)):
                fill_at_random(data, row := target.add())
                if hasattr(row, "id"):
                    row.id = name
                if not any(not each.message_type or is_map(each) for each, _ in row.ListFields()):
                    del target[-1]
        elif field.message_type:
            fill_at_random(data, target)
            if not target.ListFields():
                message.ClearField(field.name)
        elif field.is_repeated:
            target.extend(data.draw(st.lists(scalars(field), max_size=3)))
        else:
            setattr(message, field.name, data.draw(scalars(field)))


@pytest.mark.parametrize("name", catalog.NAMES)
@settings(max_examples=settings().max_examples // 6)
@given(data=st.data())
def test_any_problem_survives_a_workbook_and_a_folder(name, data, tmp_path_factory):
    problem, folder = Problem(), tmp_path_factory.mktemp("sheets")
    getattr(problem, name).SetInParent()
    fill_at_random(data, getattr(problem, name))
    for path in (folder / "problem.xlsx", folder / "problem"):
        orderloom.save(problem, path)
        assert orderloom.load(path) == problem


@pytest.mark.parametrize("name", catalog.NAMES)
def test_an_example_and_its_result_survive_a_workbook(name, tmp_path):
    kind = catalog.kind_named(name)
    problem = kind.wrap(kind.example(kind.small_size, 0))
    result = solve(problem, work_limit=0.05)
    orderloom.save(problem, tmp_path / "problem.xlsx")
    orderloom.save(result, tmp_path / "result.xlsx")
    assert orderloom.load(tmp_path / "problem.xlsx") == problem
    assert orderloom.check(problem, orderloom.load_result(tmp_path / "result.xlsx")).is_valid


def test_exported_text_never_becomes_a_formula(tmp_path):
    texts = ["=1+1", "+1", "-1", "@A1", "\t=1"]
    problem = problem_of(portfolio={"orders": [{"id": text} for text in texts]})
    orderloom.save(problem, tmp_path / "out")
    orderloom.save(problem, tmp_path / "out.xlsx")
    rows = list(csv.reader((tmp_path / "out" / "orders.csv").read_text(encoding="utf-8-sig").splitlines()))
    assert [row[0] for row in rows[1:]] == [f"'{text}" for text in texts]
    assert {cell.data_type for cell in openpyxl.load_workbook(tmp_path / "out.xlsx")["orders"]["A"]} == {"s"}


@pytest.fixture
def read_orders(tmp_path):
    orderloom.save(problem_of(quote=workshop()), tmp_path / "plant.yaml")

    def read(content, name="orders.csv", **conventions):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        orders = orderloom.load(tmp_path / "plant.yaml", orders=tmp_path / name, **conventions).quote.orders
        return [(order.id, order.product, order.quantity, order.requested_date) for order in orders]

    return read


CLEAN = "id,product,quantity,requested_date\n007,café,1250,2027-01-14\n"
EXPECTED = [("007", "café", 1250, "2027-01-14")]


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-32")),
        *(CLEAN.replace(",", mark) for mark in (";", "\t", "|", ", ")),
        *(CLEAN.replace("\n", ending) for ending in ("\r\n", "\r", ",,\n", "\n\n,,,\n")),
        *(
            CLEAN.replace("1250", units)
            for units in (
                '"1,250"',
                "1 250",
                "1\xa0250",
                "1'250",
                "1250.0",
                '"1.250,00"',
                "1.25E+3",
                "\uff11\uff12\uff15\uff10",
            )
        ),
        *(
            CLEAN.replace("2027-01-14", date)
            for date in (
                "14.01.2027",
                "14/1/27",
                "1/14/2027",
                "14-Jan-27",
                '"January 14, 2027"',
                "46401",
                "20270114",
                "2027/01/14 08:30:00",
            )
        ),
        *(CLEAN.replace("007", spelling) for spelling in ("'007", '="007"', " 007 ")),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "Open orders, week 2\n\n" + CLEAN,
        CLEAN.replace("id,product,quantity,requested_date", " ID ,Product,QUANTITY,Requested Date"),
        CLEAN + CLEAN.splitlines()[0],
    ],
)
def test_a_file_as_people_save_it_reads_like_a_clean_one(read_orders, content):
    assert read_orders(content) == EXPECTED


def test_a_code_page_is_assumed_aloud_or_given(read_orders):
    with pytest.warns(InputWarning, match="--encoding"):
        assert read_orders(CLEAN.encode("cp1252")) == EXPECTED
    assert read_orders(CLEAN.replace("café", "łódź").encode("cp1250"), encoding="cp1250")[0][1] == "łódź"


@pytest.mark.parametrize(
    "content", [CLEAN.replace("café", "стул").encode("cp1251"), CLEAN.encode() + b"\xa0"]
)
def test_another_script_or_damaged_utf8_is_not_taken_for_a_western_code_page(read_orders, content):
    with pytest.raises(InputError, match="--encoding"):
        read_orders(content)


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (CLEAN + "Total,,1250,", "skipped as a total"),
        (CLEAN.replace("\n", ",Remarks\n"), "'Remarks' is unknown"),
    ],
)
def test_a_total_or_a_column_of_the_users_own_is_skipped_aloud(read_orders, content, warning):
    with pytest.warns(InputWarning, match=warning):
        assert read_orders(content) == EXPECTED


def test_the_settings_columns_may_swap_places(tmp_path):
    (tmp_path / "settings.csv").write_text("value,field\nportfolio,problem\n0.5,confidence\n")
    assert orderloom.load(tmp_path).portfolio.confidence == 0.5


def as_workbook(*rows, formats=()):
    workbook, file = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        workbook.active.append(row)
    for cell, number_format in formats:
        workbook.active[cell].number_format = number_format
    workbook.save(file)
    return file.getvalue()


HEADER = CLEAN.splitlines()[0].split(",")


def test_excel_dates_and_padded_numbers_are_read_as_shown(read_orders):
    rows = ["Orders"], [], [None, *HEADER], [None, 7, "café", 1250.0, datetime.datetime(2027, 1, 14, 9)]
    assert read_orders(as_workbook(*rows, formats=[("B4", "000")]), "orders.xlsx") == EXPECTED


@pytest.mark.parametrize(
    ("content", "complaint", "flag", "reading"),
    [
        (
            CLEAN.replace("2027-01-14", "03/04/2027"),
            "column requested_date: .*--dates",
            {"dates": "mdy"},
            "2027-03-04",
        ),
        (
            CLEAN.replace(",", ";").replace("1250", "1.000"),
            "column quantity: .*--decimal",
            {"decimal": "comma"},
            1000,
        ),
    ],
)
def test_what_is_ambiguous_names_its_cell_and_its_flag(read_orders, content, complaint, flag, reading):
    with pytest.raises(InputError, match=f"orders.csv, row 2, {complaint}"):
        read_orders(content)
    assert reading in read_orders(content, **flag)[0]


def test_other_cells_settle_an_ambiguous_one(read_orders):
    content = "id;product;quantity;requested_date\nA;p;1.000;03/04/2027\nB;p;2,0;30/04/2027\n"
    assert read_orders(content)[0] == ("A", "p", 1000, "2027-04-03")


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (CLEAN.replace("quantity", "quantiy"), "did you mean 'quantity'"),
        (CLEAN.replace("product", "id"), "names a field twice"),
        (CLEAN.replace("1250", "1,250"), "column 5: has no header"),
        (CLEAN.replace("1250", "many"), "number"),
        (CLEAN.replace("café", '"café'), "not valid CSV"),
        (as_workbook(HEADER, ["A", "p", "=1+1", "2027-01-14"]), "cell C2: holds a formula with no result"),
        (as_workbook(HEADER, ["A", "#N/A", 1, "2027-01-14"]), "cell B2: shows the error #N/A"),
        (as_workbook(HEADER)[:200], "cannot be read as a workbook"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "workbook",
)
def test_what_cannot_be_read_is_named(read_orders, content, complaint):
    with pytest.raises(InputError, match=complaint):
        read_orders(content, "orders.xlsx" if isinstance(content, bytes) else "orders.csv")


def test_a_misspelt_sheet_gets_a_suggestion_and_lists_fit_in_a_cell(tmp_path):
    orderloom.save(problem_of(quote=workshop()), tmp_path)
    with (tmp_path / "settings.csv").open("a") as file:
        file.write('Closed weekdays,"Saturday, Sunday"\nholidays,2027-01-06; 7 Jan 2027\n')
    calendar = orderloom.load(tmp_path).quote.plant.calendar
    assert (calendar.closed_weekdays, calendar.holidays) == ([6, 7], ["2027-01-06", "2027-01-07"])
    (tmp_path / "stages.csv").rename(tmp_path / "stage.csv")
    with pytest.raises(InputError, match="did you mean 'stages'"):
        orderloom.load(tmp_path)


ODOO = """\
Order Reference,Customer,Order Date,Delivery Date,Status,Order Lines/Product,Order Lines/Quantity
"S3","Works Ltd","2027-01-02 10:37:22","2027-01-14 08:00:00","Sales Order","[ST_1] stool","10.00"
"","","","","","","0.00"
"","","","","","[CH_1] Chair","2.00"
"S4","Works Ltd","2027-01-03 09:00:00","","Quotation","stool","1.00"
"S5","Works Ltd","2027-01-03 09:00:00","","Cancelled","stool","1.00"
"""
ERPNEXT = """\
ID,Customer,Date,Delivery Date,ID (Items),Item Code (Items),Quantity (Items),Delivery Date (Items)
"SAL-2","Works Ltd","02-01-2027","14-01-2027","a1","007",10.0,"15-01-2027"
"","","","","a2","stool",2.0,""
"""


def test_odoo_and_erpnext_exports_are_read_as_they_come(read_orders):
    with pytest.warns(InputWarning) as remarks:
        assert read_orders(ODOO) == [("S3/1", "stool", 10, "2027-01-14"), ("S4", "stool", 1, "2027-01-03")]
    assert [str(each.message).rpartition(": ")[2] for each in remarks] == ["S3", "CH_1", "S5", "S4", "S4"]
    assert read_orders(ERPNEXT.replace("007", "stool")) == [
        ("SAL-2/1", "stool", 10, "2027-01-15"),
        ("SAL-2/2", "stool", 2, "2027-01-14"),
    ]
    with pytest.raises(InputError, match="lacks a column such as 'Order Lines/Quantity'"):
        read_orders(ODOO.replace("/Quantity", "/Weight"))


def test_input_past_a_limit_is_refused(read_orders, monkeypatch):
    monkeypatch.setattr(grids, "MAX_UNZIPPED_BYTES", 2**20)
    monkeypatch.setattr(grids, "MAX_ROWS", 10)
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as packed:
        packed.writestr("xl/worksheets/sheet1.xml", " " * 2**21)
    with pytest.raises(InputError, match="unzips to more than"):
        read_orders(archive.getvalue(), "orders.xlsx")
    with pytest.raises(InputError, match="exceeds the limit of 10 rows"):
        read_orders(CLEAN * 6)


@pytest.mark.parametrize("header", ["Order No,Item,Qty,Due", "id,product,quantity,due_date"])
def test_the_usual_names_of_order_columns_are_known(read_orders, header):
    assert read_orders(CLEAN.replace("id,product,quantity,requested_date", header)) == EXPECTED


@pytest.mark.parametrize("extra", ["Product name", "Order date", "Item"])
def test_a_column_beside_ours_is_no_misspelling_of_it(read_orders, extra):
    with pytest.warns(InputWarning, match=extra):
        assert read_orders(CLEAN.replace("date\n", f"date,{extra}\n").replace("14\n", "14,x\n")) == EXPECTED


def test_a_column_headed_by_a_stage_alone_is_refused(tmp_path):
    orderloom.save(problem_of(quote=workshop()), tmp_path)
    (tmp_path / "products.csv").write_text("id,bench\nstool,60\n")
    with pytest.raises(InputError, match=r"head it seconds_per_unit\.bench"):
        orderloom.load(tmp_path)


def test_a_german_export_is_read(read_orders):
    header = "Auftragsreferenz,Lieferdatum,Auftragspositionen/Produkt,Auftragspositionen/Menge"
    assert read_orders(f"{header}\nS1,14.01.2027,[stool] Hocker,5\n") == [("S1", "stool", 5, "2027-01-14")]
