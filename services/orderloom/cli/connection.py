"""How commands reach running services."""

import os
from collections.abc import Sequence
from typing import Annotated, Any

import typer

from orderloom.client import Client, ServiceError
from orderloom.plant.view import PlantView
from orderloom.solving.errors import InputError
from orderloom.v1.pipeline_pb2 import MachineSchedule, ProductionPlan, SupplyPlan
from orderloom.v1.services_pb2 import PlantRequest

DEFAULT_SERVER = "127.0.0.1:50051"
CALL_SECONDS = 300

Server = Annotated[str, typer.Option(envvar="ORDERLOOM_SERVER", help="HOST:PORT of the service.")]
PlantId = Annotated[str, typer.Option("--plant", envvar="ORDERLOOM_PLANT", help="The plant's id.")]


def connect(server: str, *, with_token: bool = True) -> Client:
    """Credentials come from the environment, because other users of the machine can read a command line."""
    try:
        return Client(
            server.removeprefix("tls://"),
            tls=server.startswith("tls://"),
            token=os.environ.get("ORDERLOOM_TOKEN") if with_token else None,
            ca_file=os.environ.get("ORDERLOOM_SERVER_CA_FILE"),
            cert_file=os.environ.get("ORDERLOOM_CLIENT_CERT_FILE"),
            key_file=os.environ.get("ORDERLOOM_CLIENT_KEY_FILE"),
        )
    except OSError as error:
        raise InputError.at(str(error.filename), f"cannot be read: {error.strerror}") from None


def view_plant(clients: Sequence[Client], plant: str) -> PlantView:
    """Gather a plant's results from whichever clients reach each service. The book is read last."""

    def ask(service: str, method: str, absent: Any = None) -> Any:
        failure = ServiceError("UNIMPLEMENTED", "", f"None of the addresses serves {service}.")
        for client in clients:
            try:
                return getattr(getattr(client, service), method)(
                    PlantRequest(plant=plant), timeout=CALL_SECONDS
                )
            except ServiceError as error:
                if error.code == "NOT_FOUND" and absent is not None:
                    return absent
                if error.code != "UNIMPLEMENTED":
                    raise
        raise failure

    return PlantView(
        schedule=ask("machine_scheduling", "GetMachineSchedule", MachineSchedule()),
        supplies=ask("supply_portfolio", "GetSupplyPlan", SupplyPlan()),
        plan=ask("aggregate_scheduling", "GetProductionPlan", ProductionPlan()),
        book=ask("order_acceptance", "GetOrderBook"),
    )
