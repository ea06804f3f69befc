"""Loading 100,000 order rows from CSV files, beside `csv.DictReader` feeding protobuf directly."""

import csv
import tempfile
import time
from pathlib import Path

import orderloom
from benchmarks.harness import Table
from orderloom.plant.examples import order_book
from orderloom.v1.plant_pb2 import Order
from orderloom.v1.problem_pb2 import Problem
from orderloom.v1.quote_pb2 import QuoteProblem

NUM_ORDERS = 100_000


def run(cases: Path | None) -> None:
    plant, orders = order_book(NUM_ORDERS, days=365)
    problem = Problem(quote=QuoteProblem(plant=plant, orders=orders))
    with tempfile.TemporaryDirectory() as folder:
        orderloom.save(problem, folder)
        start = time.perf_counter()
        loaded = orderloom.load(folder)
        middle = time.perf_counter()
        with (Path(folder) / "orders.csv").open(encoding="utf-8-sig") as file:
            rows = (
                {name: int(cell) if cell.isdigit() else cell for name, cell in row.items() if cell}
                for row in csv.DictReader(file)
            )
            bare = [Order(**row) for row in rows]
        end = time.perf_counter()
    table = Table("Work", "Target (s)", "Measured (s)", "Baseline (s)", "Same orders")
    table.add(
        f"{NUM_ORDERS:,} order rows from CSV",
        5,
        middle - start,
        end - middle,
        loaded == problem and bare == orders,
    )
    table.add(f"{NUM_ORDERS:,} lines of an Odoo export", 5, *_time_export(problem))


def _time_export(problem: Problem) -> tuple[float, float, bool]:
    header = "Order Reference", "Delivery Date", "Order Lines/Product", "Order Lines/Quantity"
    rows = [(each.id, each.requested_date, each.product, each.quantity) for each in problem.quote.orders]
    with tempfile.TemporaryDirectory() as folder:
        plant, export = Path(folder) / "plant.json", Path(folder) / "export.csv"
        orderloom.save(Problem(quote=QuoteProblem(plant=problem.quote.plant)), plant)
        with export.open("w", newline="") as file:
            csv.writer(file).writerows([header, *rows])
        start = time.perf_counter()
        loaded = orderloom.load(plant, orders=export)
        middle = time.perf_counter()
        with export.open() as file:
            bare = [
                Order(id=name, requested_date=date, product=product, quantity=int(quantity))
                for name, date, product, quantity in list(csv.reader(file))[1:]
            ]
        return middle - start, time.perf_counter() - middle, list(loaded.quote.orders) == bare
