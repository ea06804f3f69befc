"""The gRPC methods of the supply portfolio."""

import grpc

from orderloom.runtime.servicer import Servicer
from orderloom.supply_portfolio.handlers import PIPE
from orderloom.v1 import services_pb2


class SupplyPortfolio(Servicer):
    descriptor = services_pb2.DESCRIPTOR.services_by_name["SupplyPortfolioService"]
    pipe = PIPE

    def GetSupplyPlan(self, request: services_pb2.PlantRequest, context: grpc.ServicerContext) -> bytes:
        return self.latest(request)
