"""The fork server from which solver processes start. This module is quick to import."""

import multiprocessing
from typing import Any

# Forking a server that has threads is unsafe, and spawning costs seconds each time. A fork server is neither.
_HAS_FORK_SERVER = "forkserver" in multiprocessing.get_all_start_methods()
CONTEXT: Any = multiprocessing.get_context("forkserver" if _HAS_FORK_SERVER else "spawn")

if _HAS_FORK_SERVER:
    CONTEXT.set_forkserver_preload(["orderloom.preload"])


def start_early() -> None:
    """Let the fork server import its modules while this process imports its own."""
    if _HAS_FORK_SERVER:
        from multiprocessing import forkserver

        forkserver.ensure_running()
