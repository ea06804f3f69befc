"""The gRPC methods of machine scheduling."""

import grpc

from orderloom.machine_scheduling.handlers import PIPE
from orderloom.runtime.servicer import Servicer
from orderloom.v1 import services_pb2


class MachineScheduling(Servicer):
    descriptor = services_pb2.DESCRIPTOR.services_by_name["MachineSchedulingService"]
    pipe = PIPE

    def GetMachineSchedule(self, request: services_pb2.PlantRequest, context: grpc.ServicerContext) -> bytes:
        return self.latest(request)
