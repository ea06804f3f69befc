"""A company in Tryton, run through proteus. This is a program for Tryton's own Python.

Each line of input is a JSON list of a method and its arguments. The answer has its result and the figures.
"""

import datetime
import json
import sys
from decimal import Decimal

from proteus import Model, config
from trytond.modules.account.tests.tools import create_chart, get_accounts
from trytond.modules.company.tests.tools import create_company


def new(model, **values):
    record = Model.get(model)()
    for name, value in values.items():  # In order, as each may set defaults for the next.
        setattr(record, name, value)
    return record


def saved(model, **values):
    (record := new(model, **values)).save()
    return record


def find(model, **values):
    return Model.get(model).find([(name, "=", value) for name, value in values.items()])


def date(text):
    return datetime.date.fromisoformat(text)


class Company:
    """It makes a table of a top and a frame, and a frame of 250 cm of tube."""

    def __init__(self, url):
        self.config = config.set_trytond(url)
        create_company()
        create_chart()
        accounts = get_accounts()
        self.category = saved(
            "product.category",
            name="Goods",
            accounting=True,
            account_expense=accounts["expense"],
            account_revenue=accounts["revenue"],
        )
        self.units = {name: find("product.uom", name=name)[0] for name in ("Unit", "Meter", "Centimeter")}
        dozen = {"name": "Dozen", "symbol": "dz", "category": self.units["Unit"].category, "factor": 12}
        self.units["Dozen"] = saved("product.uom", **dozen)
        self.products = {
            "table": self._product("table", producible=True, salable=True),
            "frame": self._product("frame", producible=True),
            "top": self._product("top", purchasable=True),
            "tube": self._product("tube", unit="Meter", purchasable=True),
            "freight": self._product("freight", kind="service", salable=True),
        }
        self._bill("table", [("top", 1, "Unit"), ("frame", 1, "Unit")])
        self._bill("frame", [("tube", 250, "Centimeter")])
        self.party = saved("party.party", name="private")
        (self.warehouse,) = find("stock.location", type="warehouse")

    def count(self, quantities):
        inventory = new("stock.inventory", location=self.warehouse.storage_location)
        for code, quantity in quantities.items():
            inventory.lines.new(product=self.products[code]).quantity = quantity
        inventory.click("confirm")

    def buy(self, code, quantity, day):
        purchase = new(
            "purchase.purchase", party=self.party, invoice_method="manual", delivery_date=date(day)
        )
        line = purchase.lines.new(product=self.products[code], quantity=quantity)
        line.unit_price = Decimal(5)
        purchase.click("quote")
        purchase.click("confirm")
        return purchase.number

    def delay(self, number, day):
        for move in self._awaited(*find("purchase.purchase", number=number)):
            move.planned_date = date(day)
            move.save()

    def receive(self, number, quantity):
        (move,) = self._awaited(*find("purchase.purchase", number=number))
        shipment = new("stock.shipment.in", supplier=self.party)
        shipment.incoming_moves.append(move := Model.get("stock.move")(move.id))
        move.quantity = quantity
        shipment.save()
        shipment.click("receive")
        shipment.click("do")

    def sell(self, quantity, unit, day):
        sale = new("sale.sale", party=self.party, invoice_method="manual", shipping_date=date(day))
        line = sale.lines.new(product=self.products["table"])
        line.unit, line.quantity, line.unit_price = self.units[unit], quantity, Decimal(100)
        sale.lines.new(product=self.products["freight"], quantity=1).unit_price = Decimal(10)
        sale.lines.new(type="comment", description="private")
        sale.click("quote")
        sale.click("confirm")
        return sale.number

    def deliver(self, number, quantity):
        shipment = self._waiting_shipment(number)
        (move,) = shipment.inventory_moves
        move.unit, move.quantity = self.units["Unit"], quantity
        shipment.save()
        for step in ("assign_try", "pick", "pack", "do"):
            shipment.click(step)

    def cancel(self, number):
        self._waiting_shipment(number).click("cancel")
        exception = find("sale.sale", number=number)[0].click("handle_shipment_exception")
        exception.form.ignore_moves.extend(exception.form.ignore_moves.find())
        exception.execute("handle")

    def start(self, code, quantity):
        product = self.products[code]
        production = new("production", product=product, bom=product.boms[0].bom, quantity=quantity)
        for step in ("wait", "assign_try", "run"):
            production.click(step)
        return production.number

    def finish(self, number):
        find("production", number=number)[0].click("do")

    def change_bill(self, code, quantity):
        (line,) = self.products[code].boms[0].bom.inputs
        line.quantity = quantity
        line.save()

    def figures(self):
        running = find("production", state="running")
        with self.config.set_context(locations=[self.warehouse.id], stock_date_end=datetime.date.today()):
            stock = {each.code: each.quantity for each in find("product.product", type="goods")}
        for move in (move for production in running for move in production.inputs):
            stock[move.product.code] += move.internal_quantity
        to_ship = {
            sale.number: sum(move.internal_quantity for move in sale.moves if move.state == "draft")
            for sale in find("sale.sale")
        }
        return {
            "stock": stock,
            "to ship": {number: units for number, units in to_ship.items() if units},
            "to receive": [
                [move.product.code, move.internal_quantity, move.planned_date.isoformat()]
                for purchase in find("purchase.purchase")
                for move in self._awaited(purchase)
            ],
            "to make": {each.number: [each.product.code, each.quantity] for each in running},
            "bills": {
                f"{bill.name} of {line.product.code}": line.quantity * line.unit.factor
                for bill in find("production.bom")
                for line in bill.inputs
            },
        }

    def _product(self, code, unit="Unit", kind="goods", **flags):
        values = {"name": code, "code": code, "type": kind, "default_uom": self.units[unit]}
        template = saved("product.template", **values, **flags, account_category=self.category)
        return template.products[0]

    def _bill(self, code, inputs):
        bill = new("production.bom", name=code)
        for component, quantity, unit in inputs:
            line = bill.inputs.new(product=self.products[component])
            line.unit, line.quantity = self.units[unit], quantity
        bill.outputs.new(product=self.products[code], quantity=1)
        bill.save()
        self.products[code].boms.new(bom=bill)
        self.products[code].save()

    def _awaited(self, purchase):
        return [move for move in purchase.moves if move.state == "draft"]

    def _waiting_shipment(self, number):
        (sale,) = find("sale.sale", number=number)
        return next(shipment for shipment in sale.shipments if shipment.state == "waiting")


if __name__ == "__main__":
    company = Company(sys.argv[1])
    for request in sys.stdin:
        method, *arguments = json.loads(request)
        print(json.dumps([getattr(company, method)(*arguments), company.figures()]), flush=True)
