"""The parts of an order book that grow with its orders, and are therefore stored row by row."""

from operator import attrgetter

from orderloom.runtime.changes import Tables

PROMISES = "promises"
WORK_ORDERS = "factory_plan.work_orders"
OPERATIONS = "factory_plan.operations"
PURCHASES = "factory_plan.purchases"

TABLES: Tables = {
    PROMISES: attrgetter("line.id"),
    "production": attrgetter("order"),
    "material_dates": attrgetter("order"),
    "timings": attrgetter("date"),
    WORK_ORDERS: attrgetter("id"),
    OPERATIONS: attrgetter("work_order"),
    PURCHASES: attrgetter("item"),
}
