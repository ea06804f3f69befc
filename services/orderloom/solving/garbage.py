"""Keeping the garbage collector from going through many small objects again and again."""

import contextlib
import gc
from collections.abc import Iterator


@contextlib.contextmanager
def uncollected() -> Iterator[None]:
    """Reading a large plan would otherwise have the collector scan its rows again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@contextlib.contextmanager
def long_lived() -> Iterator[None]:
    """For reading a large plan that stays. Later collections pass over it, so that none holds up an answer.

    What was passed over before is collected first, as it may be the plan that this one replaces.
    """
    gc.unfreeze()
    gc.collect()
    with uncollected():
        yield
        gc.freeze()
