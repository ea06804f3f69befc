import datetime

import openpyxl
import pytest

from orderloom import InputError
from orderloom.files.importing.factories import import_factory
from tests.files.test_erp_imports import values

MODEL = {
    "parameter": "name|value; currentdate|2027-01-04 00:00:00",
    "location": "name|available; shop|days; store|",
    "calendar": "name|default value; days|0",
    "calendar bucket": "calendar|value|priority|Saturday|Sunday|start date|end date|start time|end time;"
    "days|1|9|False|False|||08:00:00|16:59:59; days|0|5|||||12:00:00|12:59:59;"
    "days|0|1|||2027-01-06|2027-01-07||; days|0|1|||2027-01-08 15:00|2027-01-09||",
    "resource": "Name|Owner|Location|Maximum|Efficiency %; saws||shop||; new|saws|shop|2|125;"
    " old|saws|shop|1|;"
    "spare|saws|shop|1|",
    "resource skill": "Resource|Skill; new|oak; old|oak",
    "operation": "Name|Type|Item|Location|Owner|Priority|Duration|Duration Per Unit|Size Multiple|Posttime;"
    "build|routing|leg|shop|||||5|; dry|fixed_time||shop|build|2|7200|||600; cut|time_per||"
    "shop|build|1|600|60||",
    "operation material": "Operation|Item|Quantity|Name|Priority; cut|pine|-1|wood|2; cut|oak|"
    "-1|wood|1; dry|leg|2||",
    "operation resource": "Operation|Resource|Skill; cut|saws|oak",
    "item": "Name|Owner|Cost; wood||; oak|wood|9; pine|wood|4; leg||",
    "item supplier": "Item|Supplier|Lead Time; wood|mill|129600",
    "item distribution": "item|origin|location|lead time; leg|shop|store|86400",
    "buffer": "Item|Location|Onhand|Minimum; leg|store|3|1",
    "purchase order": "Reference|Item|Location|Quantity|Receipt Date|Status; P1|oak|shop|5|"
    "2027-01-05|confirmed;"
    "P2|oak|shop|50|2027-01-05|proposed",
    "sales order": "Name|Item|Location|Due|Quantity|Priority|Status; A|leg|store|2027-01-20|9|5|open;"
    "B|leg|store|2027-01-20|2.5|1|open; C|leg|store|2027-01-20|4|1|closed; A|leg|store|2027-01-21|8|5|open",
    "forecast": "Name|Item; F|leg",
}


@pytest.fixture
def imported(tmp_path):
    def read(**sheets):
        workbook = openpyxl.Workbook()
        for name, text in (MODEL | {name.replace("_", " "): text for name, text in sheets.items()}).items():
            sheet = workbook.create_sheet(name)
            for row in text.split(";"):
                cells = [cell.strip() for cell in row.split("|")]
                sheet.append([datetime.time(0, 10) if cell == "(time cell)" else cell for cell in cells])
        workbook.save(tmp_path / "model.xlsx")
        result = import_factory([tmp_path / "model.xlsx"])
        return result.problem.factory_plan, "\n".join(
            line for each in result.accounts for line in each.lines()
        )

    return read


def test_calendar_buckets_become_shifts_holidays_and_extra_shifts(imported):
    factory = imported()[0].factory
    (calendar,) = factory.calendars
    assert values(calendar.shifts, "weekdays", "start", "end") == [
        ([1, 2, 3, 4, 5], "08:00", "12:00"),
        ([1, 2, 3, 4, 5], "13:00", "17:00"),
    ]
    assert calendar.holidays == ["2027-01-06", "2027-01-08"]
    assert [each.end for each in factory.extra_shifts if each.resource == "old"] == [
        "2027-01-08T12:00:00",
        "2027-01-08T15:00:00",
    ]


def test_operations_become_routings_at_their_sites(imported):
    factory = imported()[0].factory
    assert values(factory.resources[:3], "id", "count", "speed", "groups") == [
        ("new", 2, 1.25, ["saws: oak"]),
        ("old", 1, 0, ["saws: oak"]),
        ("spare", 1, 0, []),
    ]
    assert values(factory.steps[:2], "id", "needs", "setup_seconds", "seconds_per_unit") == [
        ("cut", ["saws: oak"], 600, 30),
        ("dry", ["hours of days"], 7200, 0),
    ]
    assert values(factory.components, "item", "routing", "component", "quantity") == [
        ("leg @ shop", "build with oak", "oak @ shop", 0.5),
        ("leg @ shop", "build with pine", "pine @ shop", 0.5),
        ("leg @ store", "from shop", "leg @ shop", 1),
    ]
    assert (factory.steps[-1].wait_seconds, factory.items[0].multiple) == (86_400, 10)
    assert values(factory.offers, "item", "lead_days", "unit_price") == [
        ("oak @ shop", 2, 9),
        ("pine @ shop", 2, 4),
    ]
    assert values(factory.receipts, "id", "quantity") == [("P1", 5)]
    assert ("leg @ store", 3, 1) in values(factory.items, "id", "stock", "safety_stock")


def test_demands_keep_their_ranks_and_the_rest_is_listed(imported):
    problem, account = imported()
    assert values(problem.orders, "id", "quantity", "priority") == [("A", 8, 1), ("B", 2.5, 10)]
    for words in (
        "status is closed: C",
        "same name",
        "without post-operation time",
        "sheet cannot be imported",
    ):
        assert words in account


def test_effective_dates_close_a_routing_and_a_delivery_becomes_an_item(imported):
    problem, _ = imported(
        operation="Name|Type|Item|Location|Effective Start|Duration; cut|fixed_time|leg|shop|"
        "2027-02-01|(time cell);"
        "ship|fixed_time||store||3600",
        operation_material="Operation|Item|Quantity; cut|oak|-1",
        sales_order="Name|Item|Location|Due|Quantity|Operation; A|leg|store|2027-01-20|1|ship",
    )
    factory = problem.factory
    assert values(factory.downtimes, "resource", "end") == [("dates of cut", "2027-02-01T00:00:00")]
    assert values(factory.steps[:1], "needs", "setup_seconds") == [(["saws: oak", "dates of cut"], 600)]
    assert (problem.orders[0].product, "leg @ store") in values(factory.components, "item", "component")


def test_the_workbook_says_whether_numbers_are_days(imported):
    problem, account = imported(
        parameter=f"{MODEL['parameter']}; excel_duration_in_days|true",
        item_supplier="Item|Supplier|Lead Time; oak|mill|400",
        item_distribution="item|origin|location; leg|shop|store",
    )
    assert problem.factory.offers[0].lead_days == 400
    assert "bare numbers" not in account


@pytest.mark.parametrize(
    ("sheets", "message"),
    [
        (
            {"item_supplier": "Item|Supplier|Resource; oak|mill|old"},
            "item supplier, row 2, column Resource: asks for suppliers' capacity",
        ),
        ({"resource": "Name|Type; saws|buckets"}, "row 2, column Type: asks for capacity by period"),
        ({"operation_dependency": "Operation|Blocked by; dry|cut"}, "asks for operation dependencies"),
        (
            {"operation_resource": "Operation|Resource; cut|lathe"},
            "row 2, column Resource: there is no resource 'lathe'",
        ),
        ({"buffer": "Item|Location|Onhand; leg|Store|3"}, "row 2, column Location: .*did you mean 'store'"),
        ({"calendar_bucket": "calendar|value; days.|1"}, "row 2, column calendar: .*did you mean 'days'"),
        ({"resource_skill": "Resource|Skill; new|oak; OLD|oak"}, "row 3, column Resource: .*mean 'old'"),
        ({"item_supplier": "Item|Supplier; Wood|mill"}, "row 2, column Item: .*did you mean 'wood'"),
        ({"item": MODEL["item"].replace("oak|wood", "oak|woods")}, "row 3, column Owner: .*mean 'wood'"),
        ({"buffer": "Item|Location|Onhand; leg|store|#REF!"}, "cell C2: shows the error #REF!"),
    ],
)
def test_what_is_lacking_is_refused_by_name(imported, sheets, message):
    with pytest.raises(InputError, match=message):
        imported(**sheets)
