import contextlib
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import orderloom
from orderloom import InputError, catalog
from orderloom.files import text
from orderloom.files.documents import to_json, to_yaml
from orderloom.solving import lifecycle
from tests.files.test_sheets import CLEAN, ODOO, as_workbook
from tests.plants import order, workshop
from tests.support import problem_of


@pytest.fixture
def load(tmp_path):
    def read(content, **options):
        (tmp_path / "problem").write_text(content)
        return orderloom.load(tmp_path / "problem", **options)

    return read


def test_yaml_scalars_mean_what_their_field_needs(load):
    orders = load(
        "quote:\n  orders:\n  - &a {id: 007, product: no, quantity: 1e3, requestedDate: 2027-01-04}\n"
        "  - {<<: *a, id: 1.10}"
    ).quote.orders
    assert [(each.id, each.product, each.quantity, each.requested_date) for each in orders] == [
        (name, "no", 1000, "2027-01-04") for name in ("007", "1.10")
    ]


LAUGHS = "a0: &a0 [x, x, x, x, x, x, x, x]\n" + "".join(
    f"a{n + 1}: &a{n + 1} [{', '.join([f'*a{n}'] * 8)}]\n" for n in range(12)
)


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ("", "is empty"),
        ("20 5\n1 2 3", "name its --format"),
        ("qoute: {}", "did you mean 'quote'"),
        ("quote: {}\nportfolio: {}", "cannot be given together with quote"),
        (
            "quote: {orders: [{priority: 1.5}, {quantity: many}]}",
            r"(?s)orders\[0\].priority.*orders\[1\].quantity",
        ),
        ("material_supply: {policy: sometimes}", "must be one of POLICY_FLEXIBLE"),
        ("quote: {}\nquote: {}", "line 2: the key 'quote' is given twice"),
        ('{"quote": {}, "quote": {}}', "given twice"),
        ('{"quote": ', "line 1: is not valid JSON"),
        ("quote: " + "[" * 100, "nested deeper"),
        (LAUGHS, "aliases expand past the limit"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_document_is_refused_with_its_cause(load, content, complaint):
    with pytest.raises(InputError, match=complaint):
        load(content)


def test_maps_are_written_in_the_order_of_their_keys():
    times = {f"stage-{letter}": 1 for letter in "qwertyuiop"}
    document = json.loads(to_json(problem_of(flow_line={"jobs": [{"processing_times": times}]})))
    assert list(document["flow_line"]["jobs"][0]["processing_times"]) == sorted(times)


def test_a_file_past_the_size_limit_is_refused(load, monkeypatch):
    monkeypatch.setattr(text, "MAX_FILE_BYTES", 10)
    with pytest.raises(InputError, match="larger than the limit"):
        load("quote: {orders: []}")


QUOTE = problem_of(quote=workshop() | {"orders": order("A", 1, 0, id="A")["lines"]})
SAMPLES = {
    "yaml": to_yaml(QUOTE),
    "json": to_json(QUOTE),
    "orders.csv": CLEAN,
    "export.csv": ODOO,
    "orders.xlsx": as_workbook(*(line.split(",") for line in CLEAN.splitlines())),
    "taillard": "2 2 0 0 0\n1 2\n3 4\n",
    "taillard-blocking": "2 2 0 0 0\n1 2\n3 4\n",
    "hybrid-flow-shop": "2\n2\n1 2\n1 2\n3 4\n",
    "jsplib": "2 2\n0 1 1 2\n1 3 0 4\n",
    "fjs": "1 2 1\n2 1 1 3 2 1 4 2 5\n",
    "psp": "3\n2\n0 1 0\n1 0 0\n2\n0 5\n3 0\n9\n",
    "trigeiro": "2 2\n1\n30\n1.00 1 2. 50.\n2.00 9 3. 5.\n4 5\n6 5\n  Bi hi su su\n",
    "oas": "0,1,0\n0,2,0\n0,5,0\n0,6,6\n0,3,0\n0,1,0\n0,1,0\n0,0,0\n0,0,0\n",
}
EDITS = st.lists(
    st.tuples(
        st.floats(0, 1),
        st.integers(0, 3),
        st.binary(max_size=2) | st.sampled_from([b"-", b"9" * 30, b"nan", b"\n", b'"', b"[", b",", b"0"]),
    ),
    min_size=1,
    max_size=3,
)


@pytest.mark.filterwarnings("ignore::orderloom.solving.errors.InputWarning")
@pytest.mark.parametrize("name", SAMPLES)
@settings(max_examples=settings().max_examples * 2)
@given(edits=EDITS)
def test_damaged_files_raise_only_our_input_error(name, edits, tmp_path_factory):
    data = SAMPLES[name] if isinstance(SAMPLES[name], bytes) else SAMPLES[name].encode()
    for place, length, replacement in edits:
        start = int(place * len(data))
        data = data[:start] + replacement + data[start + length :]
    folder = tmp_path_factory.getbasetemp()
    (folder / name).write_bytes(data)
    (folder / "plant").write_text(SAMPLES["yaml"])
    with contextlib.suppress(InputError):
        if "." in name:
            problem = orderloom.load(folder / "plant", orders=folder / name)
        else:
            problem = orderloom.load(folder / name, format=None if name in ("yaml", "json") else name)
        lifecycle.validate(*catalog.unwrap(problem))
        assert problem.WhichOneof("kind")
