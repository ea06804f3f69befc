"""Quantities and rates with decimals. Each has a whole field and a `decimal_` one, which counts if it is set.

A line's machines are planned in whole units, rounded up. Its materials are counted exactly.
"""

import math

from orderloom.v1.events_pb2 import PlantSetup, ProductionReport, Purchase, StockCount
from orderloom.v1.plant_pb2 import Order, Plant

DECIMALS = 6
# Materials are summed in whole parts of a unit, so that no rounding error can build up.
PARTS = 10**DECIMALS
# Lifts a product of floats that falls just short of a whole number of parts.
NUDGE = 1e-3
# Floats add multiples of this without error, so that a day's load does not depend on the order of its lines.
TICK_SECONDS = 2.0**-24


def ordered_units(row: Order | Purchase | StockCount) -> float:
    return row.decimal_quantity or row.quantity


def completed_units(row: Order | ProductionReport) -> float:
    return row.decimal_completed_quantity or row.completed_quantity


def open_units(order: Order) -> float:
    return round(ordered_units(order) - completed_units(order), DECIMALS)


def set_ordered_units(row: Order | Purchase | StockCount, units: float) -> None:
    """The whole field is rounded up, for readers that know no other."""
    units = round(units, DECIMALS)
    row.quantity, row.decimal_quantity = math.ceil(units), units if units % 1 else 0


def set_completed_units(row: Order | ProductionReport, units: float) -> None:
    """The whole field is rounded down, for readers that know no other."""
    units = round(units, DECIMALS)
    row.completed_quantity, row.decimal_completed_quantity = math.floor(units), units if units % 1 else 0


def in_parts(units: float) -> int:
    return round(units * PARTS)


def parts_needed(parts_per_unit: int, units: float) -> int:
    """Rounded down, so that the pieces of an order never need more than the whole."""
    return int(parts_per_unit * units + NUDGE)


def units_on_order(purchase: Purchase) -> float:
    return (
        0 if purchase.is_received else round(ordered_units(purchase) - purchase.received_quantity, DECIMALS)
    )


def stock_of(material: PlantSetup.Material) -> float:
    return material.decimal_stock or material.stock


def set_stock(material: PlantSetup.Material, units: float) -> None:
    units = round(units, DECIMALS)
    material.stock, material.decimal_stock = math.floor(units), units if units % 1 else 0


def units_by_product(material: PlantSetup.Material) -> dict[str, float]:
    return {**material.units_per_product, **material.decimal_units_per_product}


def seconds_by_stage(product: Plant.Product) -> dict[str, float]:
    decimals = product.decimal_seconds_per_unit
    return {
        **product.seconds_per_unit,
        **{name: each - each % TICK_SECONDS for name, each in decimals.items()},
    }
