"""The solver lies below the services, since each of them uses it on a live factory."""

from orderloom.factory.engine.solve import solve

__all__ = ["solve"]
