"""Changes of a state, replayed, give that state."""

import copy

from hypothesis import given
from hypothesis import strategies as st

from orderloom.order_acceptance.book.tables import OPERATIONS, TABLES
from orderloom.runtime.changes import Change, Tracker, by_key, replay
from orderloom.v1.pipeline_pb2 import OrderBook

NAMES, NUMBERS = st.sampled_from("abcde"), st.integers(0, 2)
STATES = st.builds(
    OrderBook,
    version=NUMBERS,
    made_today=st.dictionaries(NAMES, NUMBERS),
    pinned_work_orders=st.lists(NAMES, max_size=2),
    setup=st.none()
    | st.fixed_dictionaries(
        {},
        optional={"frozen_seconds": NUMBERS, "factory": st.fixed_dictionaries({}, optional={"now": NAMES})},
    ),
    factory_plan=st.fixed_dictionaries(
        {"operations": st.lists(st.fixed_dictionaries({"work_order": NAMES, "step": NAMES}), min_size=1)}
    ),
)


def in_order(state):
    head = copy.deepcopy(state)
    head.ClearField("factory_plan")
    return head, list(by_key(state.factory_plan.operations, TABLES[OPERATIONS]).items())


@given(STATES, st.lists(st.tuples(STATES, st.booleans()), min_size=1, max_size=5))
def test_stored_changes_lead_from_the_first_state_to_the_last(first, steps):
    state = copy.deepcopy(first)
    tracker, log = Tracker(state, TABLES), []
    for step, is_taken in [*steps, (steps[-1][0], True)]:
        state.CopyFrom(step)
        tracker.note_all(OPERATIONS)
        tracker.has_news()
        if is_taken and (change := tracker.take()):
            log.append(change.to_bytes())
    replay(first, [Change.from_bytes(entry, OrderBook, TABLES) for entry in log], TABLES)
    assert in_order(first) == in_order(state)
    tracker.note_all(OPERATIONS)
    assert tracker.take() is None


def test_a_change_holds_only_what_differs():
    state = OrderBook(setup={"frozen_seconds": 5, "factory": {"items": [{"id": "leg"}]}})
    for name in "abc":
        state.factory_plan.operations.add(work_order=name)
    tracker = Tracker(state, TABLES)
    state.setup.factory.now, state.factory_plan.operations[1].step = "noon", "cut"
    tracker.note_all(OPERATIONS)
    change = tracker.take()
    assert (change.fields, list(change.rows[OPERATIONS])) == (["setup.factory.now"], ["b"])
