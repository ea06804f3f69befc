"""A line's materials, as an ERP has them. Finished units are followed by their orders."""

from orderloom.order_acceptance.erp_state import pass_over
from orderloom.plant.book import keep
from orderloom.plant.units import DECIMALS, set_ordered_units, set_stock
from orderloom.v1.events_pb2 import Bill, ErpState
from orderloom.v1.pipeline_pb2 import OrderBook


def set_erp_state(book: OrderBook, state: ErpState) -> None:
    materials = {material.id: material for material in book.setup.materials}
    for name in state.stock.keys() & materials.keys():
        set_stock(materials[name], state.stock[name])
    pass_over("stock", state.stock.keys() - materials.keys(), "no material of the line")
    pass_over("work orders", [row.id for row in state.work_orders], "a line has none")

    latest, unsold = {row.id: row for row in state.purchases}, []
    keep(book.purchases, lambda purchase: purchase.id not in latest)
    for row in (row for row in latest.values() if row.quantity):
        if row.item in materials and (supplier := _supplier_of(book, row)):
            purchase = book.purchases.add(id=row.id, material=row.item, supplier=supplier, date=row.date)
            set_ordered_units(purchase, row.quantity)
        else:
            unsold.append(row.id)
    pass_over("purchases", unsold, "no material that the line's suppliers sell")


def set_bill(book: OrderBook, bill: Bill) -> None:
    """A line follows only some of a product's components. A bill with none of them is of another level."""
    materials = book.setup.materials
    if all(product.id != bill.item for product in book.setup.plant.products):
        return pass_over("bills", [bill.item], "no product of the line")
    others = bill.components.keys() - {material.id for material in materials}
    pass_over(f"components of {bill.item}", others, "no material of the line")
    for material in materials if not others or len(others) < len(bill.components) else ():
        material.units_per_product.pop(bill.item, None)
        material.decimal_units_per_product.pop(bill.item, None)
        units = round(bill.components.get(material.id, 0), DECIMALS)
        if units % 1:
            material.decimal_units_per_product[bill.item] = units
        elif units:
            material.units_per_product[bill.item] = int(units)
    return None


def _supplier_of(book: OrderBook, row: ErpState.OpenPurchase) -> str:
    suppliers = book.setup.suppliers
    named = [each.id for each in suppliers if each.id == row.supplier]
    return next(iter(named or (each.id for each in suppliers if row.item in each.unit_prices)), "")
