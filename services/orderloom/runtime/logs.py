"""JSON logs on standard error."""

import contextlib
import logging
import sys
from collections.abc import MutableMapping
from typing import Any

import structlog
from pydantic import SecretStr

from orderloom.runtime.settings import Settings
from orderloom.runtime.store import parse_url

QUIET_SECONDS = 10

log = structlog.get_logger()


class _NoRepeats(logging.Filter):
    """While a broker is down, the Kafka client says so dozens of times a second."""

    def __init__(self) -> None:
        super().__init__()
        self._quiet_until: dict[tuple[str, int], float] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        place = record.pathname, record.lineno
        if record.created < self._quiet_until.get(place, 0):
            return False
        self._quiet_until[place] = record.created + QUIET_SECONDS
        return True


class _Writer(structlog.WriteLogger):
    """An entry that a full disk has no room for is lost, and the work that it is about goes on."""

    def msg(self, message: str) -> None:
        with contextlib.suppress(OSError):
            super().msg(message)

    debug = info = warning = error = msg


def configure_logging(settings: Settings) -> None:
    """Send our own and the libraries' logs through one renderer, which blanks out the secrets we hold."""
    secrets = [value.get_secret_value() for _, value in settings if isinstance(value, SecretStr)]
    secrets += filter(None, [parse_url(settings.database_url.get_secret_value()).password])

    def blank_secrets(_: Any, __: str, entry: MutableMapping[str, Any]) -> MutableMapping[str, Any]:
        for name in entry.keys() & {"event", "error", "exception", "reason"}:
            for secret in secrets:
                entry[name] = str(entry[name]).replace(secret, "***")
        return entry

    shared: list[Any] = [
        structlog.processors.add_log_level,
        structlog.processors.TimeStamper(fmt="iso"),
        structlog.processors.format_exc_info,
        blank_secrets,
    ]
    structlog.configure(
        processors=[*shared, structlog.processors.JSONRenderer()],
        wrapper_class=structlog.make_filtering_bound_logger(settings.log_level),
        logger_factory=lambda *_: _Writer(sys.stderr),
    )
    formatter = structlog.stdlib.ProcessorFormatter
    handler = logging.StreamHandler()
    handler.addFilter(_NoRepeats())
    handler.setFormatter(formatter(processor=structlog.processors.JSONRenderer(), foreign_pre_chain=shared))
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.getLogger("kafka.net.selector").setLevel(logging.ERROR)  # Warns whenever the machine is busy.
