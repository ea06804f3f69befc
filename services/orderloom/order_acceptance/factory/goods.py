"""Follows what a factory has in stock and on order."""

from orderloom.factory.times import ROUNDING
from orderloom.live.factory_book import now_of, units_in
from orderloom.order_acceptance.factory.plan_draft import PlanDraft
from orderloom.plant.book import keep
from orderloom.solving.errors import InputError
from orderloom.v1.events_pb2 import Purchase, PurchaseReceipt, StockCount
from orderloom.v1.factory_pb2 import Factory
from orderloom.v1.pipeline_pb2 import OrderBook


class Goods:
    def __init__(self, book: OrderBook, plan: PlanDraft) -> None:
        self._book, self.factory, self._plan = book, book.setup.factory, plan

    def set_purchase(self, purchase: Purchase) -> None:
        if purchase in self._book.purchases:
            return
        known = next((each for each in self._book.purchases if each.id == purchase.id), None)
        receipt = next((each for each in self.factory.receipts if each.id == purchase.id), None)
        # A purchase's quantity includes what has come already.
        units = units_in(purchase) - (max(0, units_in(known) - receipt.quantity) if known and receipt else 0)
        is_new = receipt is None
        keep(self._book.purchases, lambda each: each.id != purchase.id)
        keep(self.factory.receipts, lambda each: each.id != purchase.id)
        if units < ROUNDING:
            return
        self._book.purchases.append(purchase)
        if purchase.is_received:
            self.item(purchase.material).stock += units
        else:
            self.factory.receipts.add(
                id=purchase.id, item=purchase.material, quantity=units, date=purchase.date
            )
        for row in self._plan.purchases(purchase.material) if is_new else ():
            if row.quantity <= units and row.date >= purchase.date:
                self._plan.drop_purchase(row)
                break

    def receive(self, received: PurchaseReceipt) -> None:
        receipt = next(each for each in self.factory.receipts if each.id == received.purchase)
        if all(each.id != receipt.id for each in self._book.purchases):
            self._book.purchases.add(
                id=receipt.id, material=receipt.item, decimal_quantity=receipt.quantity, date=receipt.date
            )
        units = received.quantity or receipt.quantity
        self.item(receipt.item).stock += units
        receipt.quantity -= units
        if receipt.quantity < ROUNDING:
            keep(self.factory.receipts, lambda each: each.id != received.purchase)
            for purchase in self._book.purchases:
                purchase.is_received |= purchase.id == received.purchase

    def count(self, count: StockCount) -> None:
        self.item(count.material).stock = units_in(count)
        self._book.setup.stock_deficits.pop(count.material, None)

    def take(self, name: str, units: float, path: str) -> None:
        """Stock that is too low is put right, unless a report that would fill it seems to be missing."""
        item = self.item(name)
        if item.stock < units - ROUNDING * max(1, units):
            coming = [
                f"receipt of {each.id}"
                for each in self.factory.receipts
                if each.item == name and each.date <= now_of(self.factory)
            ]
            coming += [
                f"finish of {each.id}"
                for each in self.factory.released_work_orders
                if each.item == name and (each.last_done_step or each.HasField("remaining_seconds"))
            ]
            if coming:
                text = f"takes {units:.10g} {name}, but {item.stock:.10g} are in stock"
                raise InputError.at(path, f"{text}; first report the {coming[0]}, or count the stock")
        item.stock = max(0, item.stock - units)

    def item(self, name: str) -> Factory.Item:
        return next(item for item in self.factory.items if item.id == name)
