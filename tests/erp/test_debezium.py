import itertools
import json
import re
import subprocess
import sys
import zoneinfo

import pytest
from hypothesis import given
from hypothesis import strategies as st
from sqlalchemy import select

from orderloom.runtime.records import Record
from orderloom.runtime.tables import feed_rows
from tests.erp.feeds import JANUARY_8_DAYS, change, encoded, ingesting, odoo_header, odoo_line, record

FIRST = ("S00007/1", "42", 5, "2027-01-08")


@pytest.fixture
def url(tmp_path):
    return f"sqlite:///{tmp_path}/store.db"


@pytest.fixture
def odoo(url):
    with ingesting(url, "odoo") as ingest:
        yield ingest


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_header_and_lines_may_come_in_any_order(odoo, order):
    records = [odoo_header(1), odoo_line(2), odoo_line(3, number=2, units=8)]
    published = [lines for idx in order for lines in odoo(records[idx])]
    assert published[-1] == [FIRST, ("S00007/2", "42", 8, "2027-01-08")]


def test_a_line_without_its_header_is_accounted_for(odoo):
    assert (odoo(odoo_line(1)), odoo.omissions) == ([], {"7": ["order waits for its header"]})


def test_an_orders_life(database_url):
    with ingesting(database_url, "odoo") as odoo:
        assert odoo(odoo_header(1, "r", state="draft"), odoo_line(1, "r")) == []
        assert odoo(odoo_header(2, "u", picking_policy="one")) == [[FIRST]]
        first = odoo.events[0]
        assert (first.plant, first.place_order.ship_together) == ("north", True)
        assert (
            odoo(odoo_line(3, "u", units=9), odoo_line(4, number=2, display_type="line_note"))[0][0][2] == 9
        )
        assert odoo.events[0].revision > first.revision
        assert odoo(odoo_line(5, "d")) == ["S00007"]
        assert odoo(odoo_line(6, number=3)) == [[("S00007/3", *FIRST[1:])]]
        assert odoo(odoo_header(7, "u", state="cancel")) == ["S00007"]
        assert odoo(odoo_header(8, "d")) == []
        assert "private" not in str(odoo.bus.store.read(select(feed_rows)))


def test_duplicates_and_stale_updates_change_nothing(odoo):
    tombstone = record("odoo.public.sale_order_line", None, key={"id": 1})
    history = [odoo_header(1), odoo_line(2, units=1), odoo_line(3, "d"), tombstone, odoo_line(4)]
    assert odoo(*history) == [[FIRST]]
    assert [odoo(each) for each in history] == [[]] * 5


def quantities(published):
    return [lines if isinstance(lines, str) else lines[0][2] for lines in published]


def test_changes_go_on_after_an_incremental_snapshot(odoo):
    now = 1_798_000_000_000
    assert odoo(odoo_header(None, "r", now), odoo_line(None, "r", time=now)) == [[FIRST]]
    assert quantities(odoo(odoo_line(900, "u", units=50, time=now - 5))) == [50]
    assert quantities(odoo(odoo_line(None, "r", units=7, time=now))) == [7]
    assert odoo(odoo_line(800, "u", units=1, time=now - 9)) == []
    assert odoo(odoo_header(901, "u", now, state="cancel")) == ["S00007"]


@pytest.mark.parametrize("op", ["u", "r"])
def test_changes_go_on_when_log_positions_go_back_but_repeats_do_not(odoo, op):
    history = [odoo_header(800, time=1), odoo_line(800, time=1), odoo_line(900, "u", units=6, time=2)]
    assert quantities(odoo(*history)) == [6]
    history += [odoo_line(20, op, units=7, time=3), odoo_line(21, "u", units=8, time=4)]
    assert [quantities(odoo(each)) for each in history[3:]] == [[7], [8]]
    assert [odoo(each) for each in history] == [[]] * 5


def test_a_row_that_release_1_froze_at_a_clock_time_moves_again(odoo):
    odoo(odoo_header(1), odoo_line(1))
    with odoo.bus.store.transaction() as connection:
        is_line = feed_rows.c.part == "line"
        row = connection.scalar(select(feed_rows.c.content).where(is_line))["row"]
        connection.execute(
            feed_rows.update().where(is_line).values(content={"row": row, "position": [1798 * 10**9]})
        )
    assert quantities(odoo(odoo_line(900, "u", units=50, time=1798 * 10**9))) == [50]


def as_cloud_event(value):
    attributes = {f"iodebezium{name}": str(value["source"][name]) for name in ("table", "lsn")}
    data = {"before": value["before"], "after": value["after"]}
    return json.dumps({"specversion": "1.0", "iodebeziumop": value["op"], "data": data} | attributes).encode()


def in_confluents_frame(value):
    return b"\0\0\0\1\xff" + json.dumps(value).encode()


def with_points(value):
    return re.sub(r": (\d+)", r": \1.0", json.dumps(value)).encode()


def plainly(value):
    return json.dumps(value).encode()


def respelt(original, spelling):
    return Record(original.topic, b"", spelling(json.loads(original.value)), {"customer": "private"})


SPELLINGS = [
    plainly,
    as_cloud_event,
    in_confluents_frame,
    with_points,
    lambda value: plainly(with_schema(value)),
]


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_each_spelling_of_a_change_is_read(odoo, spelling):
    history = [odoo_header(1), odoo_line(3), odoo_line(2, "u", units=9), odoo_line(4, "d")]
    assert [odoo(respelt(each, spelling)) for each in history] == [[], [[FIRST]], [], ["S00007"]]


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_dead_letter_keeps_only_mapped_fields(odoo, spelling):
    line = odoo_line(2, product_uom_qty=encoded(500), name="private")
    headless = odoo_header(3, id=None)
    assert odoo(*(respelt(each, spelling) for each in (odoo_header(1), line, headless))) == []
    assert len(odoo.letters) == 2
    assert "private" not in str(odoo.letters)


def test_a_dead_letter_is_replayed_once_the_mapping_is_mended(url, odoo):
    assert odoo(odoo_header(1), odoo_line(2, product_uom_qty=encoded(500))) == []
    with ingesting(url, "odoo", {"decimal_scale": 2}) as mended:
        assert mended.replay() == [[FIRST]]


def test_what_was_delivered_before_a_line_is_first_seen_is_not_made(odoo):
    assert odoo(odoo_header(1), odoo_line(2, "r", qty_delivered=5)) == []
    assert odoo.omissions == {"7": ["line is left out: delivered in full"]}
    assert quantities(odoo(odoo_line(3, "u", units=9, qty_delivered=5))) == [4]
    for lsn, (delivered, quantity, since) in enumerate([(7, 4, 2), (3, 6, 0), (9, 6, 6)], 4):
        assert quantities(odoo(odoo_line(lsn, "u", units=9, qty_delivered=delivered))) == [quantity]
        assert odoo.events[0].place_order.delivered_quantities == {"S00007/1": since}


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"display_type": "line_note"}, "line does not qualify: display_type is 'line_note'"),
        ({"units": -1}, "line is left out: a return or a credit"),
        ({"is_delivery": True}, "line is left out: a service or a fee"),
    ],
)
def test_an_odd_line_is_left_out_and_the_goods_are_promised(odoo, fields, reason):
    assert odoo(odoo_header(1), odoo_line(2), odoo_line(3, number=2, **fields)) == [[FIRST]]
    assert (odoo.omissions, odoo.reasons) == ({"7": [reason]}, [])


def test_without_a_commitment_an_order_is_due_after_its_lead_time(odoo):
    assert odoo(odoo_header(1), odoo_line(2, customer_lead=21.0))[0][0][3] == "2027-01-29"
    assert odoo(odoo_header(3, "u", commitment_date="2027-01-11"))[0][0][3] == "2027-01-11"


@pytest.mark.parametrize(
    ("status", "fields", "made"),
    [
        ("To Deliver", {"delivered_qty": encoded(10**9)}, [24]),
        ("On Hold", {}, []),
        ("To Deliver", {"delivered_by_supplier": 1}, []),
    ],
)
def test_erpnext_makes_what_is_open_and_ours_to_make(url, status, fields, made):
    header = {"name": "SAL-1", "docstatus": 1, "status": status, "delivery_date": JANUARY_8_DAYS}
    dozens = {"name": "a1", "parent": "SAL-1", "item_code": "007", "qty": 3, "stock_qty": 36} | fields
    rows = {"tabSales Order": header, "tabSales Order Item": dozens}
    with ingesting(url, "erpnext") as erpnext:
        assert (
            quantities(erpnext(*(record("", change(table, "r", row)) for table, row in rows.items()))) == made
        )


def test_a_files_account_names_the_bad_line_and_what_did_not_qualify(url, odoo, tmp_path):
    lines = [odoo_header(1, state="SALE").value, b"", b'{"op": "c",}', odoo_line(2).value]
    (tmp_path / "feed.jsonl").write_bytes(b"\n".join(lines))
    arguments = [
        "ingest",
        str(tmp_path / "feed.jsonl"),
        "--mapping=odoo",
        "--plant=north",
        f"--database={url}",
    ]
    done = subprocess.run([sys.executable, "-m", "orderloom", *arguments], capture_output=True, text=True)
    assert done.returncode == 1
    assert "Left out 1: order does not qualify: state is 'SALE'." in done.stdout
    assert odoo.reasons[0].startswith("line 3, value: is not valid JSON")


def test_a_tombstone_alone_deletes(odoo):
    odoo(odoo_header(1), odoo_line(2))
    assert odoo(record("odoo.public.sale_order", None, key={"schema": {}, "payload": {"id": 7}})) == [
        "S00007"
    ]


def test_a_renamed_order_is_cancelled_under_its_old_name(odoo):
    odoo(odoo_header(1), odoo_line(2))
    assert odoo(odoo_header(3, "u", name="S8")) == ["S00007", [("S8/1", *FIRST[1:])]]


def test_an_unavailable_value_keeps_the_known_one(odoo):
    odoo(odoo_header(1), odoo_line(2))
    assert odoo(odoo_header(3, "u", name="__debezium_unavailable_value")) == []


def test_flattened_rows_are_read(odoo):
    def flat(each, **extra):
        return record(each.topic, json.loads(each.value)["after"] | extra)

    assert odoo(flat(odoo_header(1)), flat(odoo_line(2))) == [[FIRST]]
    assert odoo(flat(odoo_header(3), __deleted="true")) == ["S00007"]


def test_the_mapping_sets_zone_products_and_splitting(url):
    changes = {"time_zone": zoneinfo.ZoneInfo("Asia/Tokyo"), "products": {"42": "stool"}, "max_days": 3}
    with ingesting(url, "odoo", changes) as odoo:
        assert odoo(odoo_header(1), odoo_line(2)) == [[("S00007/1", "stool", 5, "2027-01-09")]]
        assert odoo.events[0].place_order.lines[0].max_days == 3


def with_schema(value):
    decimal = {"field": "qty", "name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": "3"}}
    return {"schema": {"fields": [{"field": "after", "fields": [decimal]}]}, "payload": value}


@pytest.mark.parametrize(
    ("quantity", "wrap"),
    [
        (encoded(1000 * 10**9), dict),
        (encoded(1000 * 10**3), with_schema),
        (1000, dict),
        ("1000.000000000", dict),
    ],
)
def test_erpnext_decimals_and_day_counts(url, quantity, wrap):
    header = {"name": "SAL-1", "docstatus": 1, "status": "To Deliver", "delivery_date": JANUARY_8_DAYS}
    item = {"name": "a1", "parent": "SAL-1", "item_code": "007", "qty": quantity, "delivery_date": None}

    def binlog(table, row, file, pos):
        return record("", wrap(change(table, "u", row, file=f"bin.{file:06}", pos=pos, row=0)))

    with ingesting(url, "erpnext") as erpnext:
        lines = erpnext(binlog("tabSales Order Item", item, 2, 4), binlog("tabSales Order", header, 2, 9))
        assert lines == [[("SAL-1/a1", "007", 1000, "2027-01-08")]]
        assert erpnext(binlog("tabSales Order", header | {"status": "Closed"}, 1, 900)) == []
        assert erpnext(binlog("tabSales Order", header | {"status": "Closed"}, 3, 1)) == ["SAL-1"]


@pytest.mark.parametrize(
    ("bad", "reason"),
    [
        (odoo_line(2, units=2**31), "is too large"),
        (odoo_line(2, customer_lead=10**9), "beyond any calendar"),
        (odoo_line(2, product_uom_qty=encoded(500)), "set decimal_scale"),
        (odoo_line(2, product_id=None), "product_id: is missing"),
        (odoo_line(2, order_id=None), "order_id: is missing"),
        (odoo_line(2, "t"), "a truncation cancels nothing"),
        (Record("odoo.public.sale_order", b"", b"\0\0\0\0\x01\xff", {}), "set ORDERLOOM_SCHEMA_REGISTRY_URL"),
        (Record("odoo.public.sale_order", b"", b"[" * 100_000, {}), "nested deeper"),
        (Record("odoo.public.sale_order", b"", b" " * 5 * 2**20, {}), "larger than the limit"),
    ],
)
def test_a_bad_record_goes_to_dead_letters_and_the_next_is_handled(odoo, bad, reason):
    assert odoo(odoo_header(1), bad) == []
    assert reason in odoo.reasons[0]
    assert odoo(odoo_line(3)) == [[FIRST]]
    assert odoo.replay() == []


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(st.characters(), max_size=12),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(st.sampled_from(["scale", "value", "id", "fields"]), inner)
    ),
    max_leaves=4,
)


@pytest.fixture(scope="module")
def fuzzed(tmp_path_factory):
    with ingesting(f"sqlite:///{tmp_path_factory.mktemp('feed')}/store.db", "odoo") as ingest:
        yield ingest


@given(st.data())
def test_no_mutation_of_a_record_raises(fuzzed, data):
    records = []
    for valid in (odoo_header(1), odoo_line(1)):
        value = with_schema(json.loads(valid.value))
        payload = value["payload"]
        target = data.draw(
            st.sampled_from([value, payload, payload["after"], payload["after"], payload["source"]])
        )
        target[data.draw(st.sampled_from(sorted(target)))] = data.draw(JSON)
        records.append(record(valid.topic, value))
    before = fuzzed.feed.tally.records
    fuzzed(*records)
    assert fuzzed.feed.tally.records == before + 2
