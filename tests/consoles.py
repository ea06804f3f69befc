"""A console in the test's own process, behind a real port."""

import contextlib
import threading

from orderloom import Client
from orderloom.cli.console import examples
from orderloom.console.server import Console
from orderloom.console.settings import ConsoleSettings
from orderloom.runtime.settings import Settings


@contextlib.contextmanager
def console_of(*addresses, own=None, **settings):
    """Its URL."""
    with contextlib.ExitStack() as stack:
        clients = [stack.enter_context(Client(address)) for address in addresses]
        console = Console(clients, Settings(port=0, **settings), ConsoleSettings(**own or {}), examples())
        thread = threading.Thread(target=console.serve_forever, daemon=True)
        thread.start()
        try:
            yield console.url
        finally:
            console.should_exit = True
            thread.join()
