from orderloom.files.setups import sales_orders
from orderloom.v1.factory_plan_pb2 import FactoryPlanProblem


def test_orders_are_placed_by_urgency_and_those_without_a_place_are_named():
    line = {"product": "leg", "quantity": 2, "requested_date": "2027-01-11"}
    problem = FactoryPlanProblem(
        orders=[
            line | {"id": "later"},
            line | {"id": "sooner", "requested_date": "2027-01-05"},
            line | {"id": "firm", "priority": 1000},
            line | {"id": "promised", "promised_date": "2027-02-01"},
            line | {"id": "whole", "sales_order": "pair"},
            line | {"id": "half", "sales_order": "pair", "quantity": 0.5},
            line | {"id": "abroad", "shipping_days": 9},
        ]
    )
    orders, notes = sales_orders(problem)
    assert [order.id for order in orders] == ["promised", "firm", "sooner", "later", "pair"]
    assert orders[-1].lines[1].decimal_quantity == 0.5
    assert orders[0].lines[0].requested_date == "2027-02-01"
    assert [note.rpartition(": ")[2] for note in notes] == ["abroad."]
