"""Wires the four services to the runtime."""

from collections.abc import Sequence

from orderloom import catalog
from orderloom.aggregate_scheduling.servicer import AggregateScheduling
from orderloom.machine_scheduling.servicer import MachineScheduling
from orderloom.order_acceptance.servicer import OrderAcceptance
from orderloom.runtime.host import Host
from orderloom.runtime.servicer import Servicer
from orderloom.runtime.settings import Settings
from orderloom.supply_portfolio.servicer import SupplyPortfolio

SERVICES: dict[str, type[Servicer]] = {
    "order_acceptance": OrderAcceptance,
    "aggregate_scheduling": AggregateScheduling,
    "supply_portfolio": SupplyPortfolio,
    "machine_scheduling": MachineScheduling,
}


def new_host(settings: Settings, services: Sequence[str] = tuple(SERVICES)) -> Host:
    return Host(settings, {name: SERVICES[name] for name in services}, catalog.all_kinds())
