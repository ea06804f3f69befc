from orderloom.v1.pipeline_pb2 import OrderBook, Promise
from tests import chaos
from tests.plants import day, line, workshop


def test_nothing_is_lost_under_one_fault_of_each_kind(tmp_path):
    """The short form of `make chaos`: two replicas that each run all four services."""
    done, harm = chaos.run(
        tmp_path, num_events=200, num_plants=4, num_faults=5, seed=1, commands=[["serve"]], pause=0.5
    )
    assert +harm == {}
    assert done["books verified"] >= 4


def test_each_kind_of_harm_is_counted():
    def book(version, due, *names):
        lines = [line(11, due, id=name, promised_date=day(due)) for name in names]
        return OrderBook(
            version=version,
            setup=workshop(),
            promises=[Promise(line=each, state="STATE_CONFIRMED") for each in lines],
            production=[{"order": name, "date": day(due), "quantity": 11} for name in names],
        )

    versions = {1: book(1, 0, "A").SerializeToString()}
    harm = chaos.count_harm(
        book(2, 1, "A", "A", "C"),
        versions,
        [Promise(line={"id": "A"}), book(2, 1, "C").promises[0]],
        {"A": False, "B": False, "C": True},
    )
    assert set(harm.values()) == {1}
