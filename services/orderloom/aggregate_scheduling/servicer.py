"""The gRPC methods of aggregate scheduling."""

import grpc

from orderloom.aggregate_scheduling.handlers import PIPE
from orderloom.runtime.servicer import Servicer
from orderloom.v1 import services_pb2


class AggregateScheduling(Servicer):
    descriptor = services_pb2.DESCRIPTOR.services_by_name["AggregateSchedulingService"]
    pipe = PIPE

    def GetProductionPlan(self, request: services_pb2.PlantRequest, context: grpc.ServicerContext) -> bytes:
        return self.latest(request)
