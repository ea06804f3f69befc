import openpyxl
import pytest

import orderloom
from orderloom import InputError
from orderloom.files.loading import load_with_origins
from orderloom.files.order_lines import unit_factor
from orderloom.files.sheets.spellings import Conventions
from tests.plants import workshop
from tests.support import problem_of


@pytest.fixture
def read(tmp_path):
    orderloom.save(problem_of(quote=workshop()), tmp_path / "plant.yaml")

    def call(text, column_map=None):
        (tmp_path / "export.csv").write_text(text, encoding="utf-8")
        (tmp_path / "map.yaml").write_text(column_map or "")
        columns = column_map and tmp_path / "map.yaml"
        problem, origins = load_with_origins(
            tmp_path / "plant.yaml", None, tmp_path / "export.csv", Conventions(), columns
        )
        return problem.quote.orders, origins.account

    return call


def test_every_row_is_planned_or_left_out_for_a_reason(read):
    orders, account = read(
        "ID,Status,Delivery Date,Item Code (Items),Quantity (Items),Delivered Qty (Items),"
        "Returned Qty (Items),"
        "Supplier delivers to Customer (Items),max_days,Picked Qty (Items),Customer\n"
        "A,To Deliver and Bill,2027-01-14,stool,50,10,2,0,3,1,Works\n"
        ",,,stool,7,0,0,1\n,,,stool,-2,0,0,0\n,,,freight,1,0,0,0\n,,,stool,2.2,0,0,0\n"
        "B,To Bill,2027-01-14,stool,30\nC,On Hold,2027-01-14,stool,30\nD,Closed,never,stool,lots\n"
        "E,Draft,2027-01-14,stool,5\nF,To Deliver,,stool,5\n"
    )
    assert [(each.id, each.quantity, each.priority, each.max_days) for each in orders] == [
        ("A/1", 38, 1000, 3),
        ("A/5", 3, 1000, 0),
        ("E", 5, 0, 0),
    ]
    assert account.summary().endswith("(ERPNext orders): 10 rows read, 3 planned, 7 left out")
    assert account.left_out == {
        "shipped by a supplier": ["A"],
        "a return or a credit": ["A"],
        "the plant has no such product": ["freight"],
        "delivered in full": ["B"],
        "on hold": ["C"],
        "cancelled or closed": ["D"],
        "without any date": ["F"],
    }
    assert ["Picked Qty (Items)"] in account.remarks.values()
    assert account.unread == ["Customer"]


@pytest.mark.parametrize(
    ("header", "ended"),
    [
        (
            "Auftragsreferenz;Status;Liefertermin;Auftragszeilen/Produkt;Auftragszeilen/Menge;"
            "Auftragszeilen/Liefermenge",
            "Abgebrochen",
        ),
        (
            "Référence commande;Statut;Date de livraison;Lignes de la commande/Produit;"
            "Lignes de la commande/Quantité;Lignes de la commande/Quantité de livraison",
            "Annulé",
        ),
        (
            "Referencia del pedido;Estado;Fecha de entrega;Líneas del pedido/Producto;"
            "Líneas del pedido/Cantidad;Líneas del pedido/Cantidad de entrega",
            "Cancelado",
        ),
        (
            "ID;Status;Liefertermin;Artikel-Code (Artikel);Menge (Artikel);Gelieferte Stückzahl (Artikel)",
            "Geschlossen",
        ),
        ("Verkaufsbeleg;Absagegrund;Wunschlieferdatum;Material;Auftragsmenge;Gelieferte Menge", "Zu teuer"),
        (
            "Document de vente;Motif de rejet;Date de livraison souhaitée;Numéro d'article;"
            "Quantité commandée;Quantité livrée",
            "Trop cher",
        ),
        (
            "Documento de ventas;Estado global;Fecha de entrega solicitada;Número de material;"
            "Cantidad de pedido;Cantidad entregada",
            "Finalizado",
        ),
        ("Order No;Status;Due;Item;Qty;Shipped Qty", "cancelled"),
    ],
)
def test_headers_are_known_in_four_languages(read, header, ended):
    orders, account = read(f"{header}\n1;;14.01.2027;stool;10,0;4\n2;{ended};14.01.2027;stool;5;0\n")
    assert [(each.id, each.quantity, each.requested_date) for each in orders] == [("1", 6, "2027-01-14")]
    assert (account.left_out, account.remarks) == ({"cancelled or closed": ["2"]}, {})


HEADER = (
    "Order Reference,Delivery Date,Order Date,Order Lines/Product,Order Lines/Quantity,"
    "Order Lines/Delivery Quantity,max_days\n"
)


@pytest.mark.parametrize(
    ("row", "place"),
    [
        (",,,stool,ten,0,", "row 3, column Order Lines/Quantity: must be a number"),
        (",,,stool,,0,", "row 3, column Order Lines/Quantity: is empty"),
        (",,,stool,5000000000,0,", "row 3, column Order Lines/Quantity: must be at most"),
        (",,,stool,5,#N/A,", "row 3, column Order Lines/Delivery Quantity: must be a number"),
        (",,,stool,5,0,1.5", "row 3, column max_days: must be a whole number"),
        (",,,STOOL,5,0,", "row 3, column Order Lines/Product: there is no product 'STOOL'; did you mean"),
        (",,,stool,5,0,1,9", "row 3: has more cells"),
    ],
)
def test_a_line_that_cannot_be_read_blocks_neither_its_order_nor_the_book(read, row, place):
    orders, account = read(
        f"{HEADER}A,2027-01-14,,stool,1,0,\n{row}\n,,,stool,3,0,\nB,2027-01-15,,stool,4,0,\n"
    )
    assert [(each.id, each.quantity) for each in orders] == [("A/1", 1), ("A/3", 3), ("B", 4)]
    assert account.summary().endswith("4 rows read, 3 planned, 1 left out")
    assert account.lines()[1] == "  1 left out, COULD NOT BE READ: A/2"
    assert f"export.csv, {place}" in account.lines()[2]


@pytest.mark.parametrize("head", ["A,soon,2027-01-04,stool,1,0,", "A,2027-01-14,,stool,1,0,,9"])
def test_an_orders_own_cell_that_cannot_be_read_leaves_all_its_lines_out(read, head):
    orders, account = read(f"{HEADER}{head}\n,,,stool,3,0,\nB,2027-01-15,,stool,4,0,\n")
    assert [each.id for each in orders] == ["B"]
    assert list(account.left_out.values()) == [["A/1", "A/2"]]
    assert len(account.lines()) == 3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{HEADER}A,03/04/2027,,stool,1,0,\nB,2027-01-15,,stool,4,0,\n", "row 2.*give --dates"),
        (f"{HEADER}A,soon,,stool,1,0,\n", "row 2, column Delivery Date"),
        ("id,product,quantity,requested_date\nA,stool,ten,2027-01-14\nB,stool,1,2027-01-14\n", "row 2"),
    ],
)
def test_what_concerns_the_whole_file_or_our_own_columns_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_erpnext_s_data_export_reads_like_its_list(read):
    orders, _ = read(
        "Data Import Template\nTable:,Sales Order\n\nDocType:,Sales Order,,~,Sales Order Item,items,\n"
        "Column Labels:,ID,Status,,Item Code,Quantity,Delivery Date\n"
        "Column Name:,name,status,~,item_code,qty,delivery_date\nInfo:,,,,,,mm-dd-yyyy\n"
        'Start entering data below this line\n,"""SO-1""",To Deliver,,stool,24.0,02-03-2027\n'
    )
    assert [(each.id, each.quantity, each.requested_date) for each in orders] == [("SO-1", 24, "2027-02-03")]


def test_an_order_without_a_delivery_date_is_wanted_after_its_lead_time(read):
    orders, _ = read(
        "name,date_order,order_line/product_id,order_line/product_uom_qty,"
        "order_line/customer_lead\nS1,2027-01-04,stool,1,10\n"
    )
    assert orders[0].requested_date == "2027-01-14"


def test_a_map_takes_a_sign_as_a_header_and_a_decimal_comma(read):
    column_map = (
        "orders: {order: '#', product: Teil, quantity: Zahl, delivery_date: Bis}\nunits:\n  Rolle: 2,5\n"
    )
    orders, _ = read("%,#,Teil,Zahl,Bis,Unit\n9,A,stool,2,2027-01-14,Rolle\n", column_map)
    assert [(each.id, each.quantity) for each in orders] == [("A", 5)]


def test_an_error_in_a_workbook_leaves_out_only_the_line_that_needs_the_cell(tmp_path):
    orderloom.save(problem_of(quote=workshop()), tmp_path / "plant.yaml")
    workbook = openpyxl.Workbook()
    for row in (
        ["Order Reference", "Delivery Date", "Order Lines/Product", "Order Lines/Quantity", "Margin"],
        ["A", "2027-01-14", "#N/A", 1],
        [None, None, "stool", 2, "#DIV/0!"],
    ):
        workbook.active.append(row)
    workbook.save(tmp_path / "export.xlsx")
    with pytest.warns(
        UserWarning, match="COULD NOT|sheet Sheet, row 2, column Order Lines/Product: shows"
    ) as caught:
        problem = orderloom.load(tmp_path / "plant.yaml", orders=tmp_path / "export.xlsx")
    assert ([(each.id, each.quantity) for each in problem.quote.orders], len(caught)) == ([("A/2", 2)], 2)


def test_a_map_names_headers_statuses_and_units(read):
    table = "Nr,Teil,Zahl,Bis,Stand,ME\n1,stool,2,2027-01-14,40,KAR\n2,stool,2,2027-01-14,90,KAR\n"
    column_map = (
        "orders: {order: Nr, product: Teil, quantity: Zahl, delivery_date: Bis, status: Stand, unit: ME}\n"
        "statuses: {40: firm, 90: ended}\nunits: {KAR: 6}\n"
    )
    assert [(each.id, each.quantity) for each in read(table, column_map)[0]] == [("1", 12)]
    for old, new, message in (
        ("unit:", "unyt:", "did you mean 'unit'"),
        ("Stand", "Lage", "has no column 'Lage'"),
        ("ended", "over", "must be one of firm"),
        ("6}", "0}", "must be a number above 0"),
        ("Teil", "Teile", "orders, product: .* has no column 'Teile'; did you mean 'Teil'"),
        ("Teil", '""', "orders, product: must be one header"),
        ("orders: ", "orders:\n\t", "line 2: .*indent with spaces"),
        ("units: {KAR: 6}", "units:\n  KAR:\xa06\n  BOX: 2", "replace the non-breaking space"),
    ):
        with pytest.raises(InputError, match=message):
            read(table, column_map.replace(old, new))


@pytest.mark.parametrize(
    ("unit", "own", "factor"),
    [
        ("Dozens", "", 12),
        ("Units", "Dozens", 1 / 12),
        ("g", "Kg", 0.001),
        ("Pack of 6", "Nos", 6),
        ("kg", "m", None),
    ],
)
def test_units_convert_within_what_they_measure(unit, own, factor):
    assert unit_factor(unit, own) == factor


def test_sap_s_list_of_orders_is_read_by_its_codes_and_schedule_lines(read):
    orders, account = read(
        "Sales Document,Sales Document Item,Material,Order Quantity (Item),Order Quantity (Schedule Line),"
        "Delivery Date,Overall Status Item,Overall Delivery Status (Item),Returns,Item Category\n"
        "1,10,stool,8,4,2027-01-11,A,A,,TAN\n1,10,stool,8,4,2027-01-18,A,A,,TAN\n"
        "1,10,stool,8,0,2027-01-25,A,A,,TAN\n2,10,stool,5,5,2027-01-11,C,C,,TAN\n"
        "3,10,stool,5,5,2027-01-11,B,C,,TAN\n4,10,stool,5,5,2027-01-11,A,A,X,REN\n"
        "5,10,stool,5,5,2027-01-11,A,,,TAS\n6,10,stool,5,5,2027-01-11,B,B,,TAN\n"
    )
    assert [(each.id, each.quantity, each.requested_date[-2:]) for each in orders] == [
        ("1/1", 4, "11"),
        ("1/2", 4, "18"),
        ("6", 5, "11"),
    ]
    assert account.left_out == {
        "nothing is ordered": ["1"],
        "delivered in full": ["2", "3"],
        "a return or a credit": ["4"],
        "shipped by a supplier": ["5"],
    }
    assert account.remarks == {"partly delivered, but planned in full: export the delivered quantity": ["6"]}
