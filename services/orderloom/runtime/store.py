"""The connection to SQLite or PostgreSQL, and the little in which the two differ."""

import contextlib
import threading
import zlib
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from alembic.util import CommandError
from sqlalchemy import URL, Connection, Table, create_engine, event, func, make_url, select
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.exc import ArgumentError, DBAPIError, TimeoutError

from orderloom.runtime.settings import Settings
from orderloom.solving.errors import InputError

STORE_ERRORS = (DBAPIError, TimeoutError)
URL_SETTING = "ORDERLOOM_DATABASE_URL"


class StoreUnreachableError(InputError):
    """The database is down, or the URL is wrong."""


class Bell:
    """Wakes this process's threads when there is news in the store. Other replicas find it by polling."""

    def __init__(self) -> None:
        self.rings = 0
        self._condition = threading.Condition()

    def ring(self) -> None:
        with self._condition:
            self.rings += 1
            self._condition.notify_all()

    def wait(self, rings_seen: int, seconds: float | None) -> None:
        with self._condition:
            self._condition.wait_for(lambda: self.rings != rings_seen, seconds)


class Store:
    def __init__(self, url: str, max_connections: int = 10) -> None:
        self.url = parse_url(url)
        self.is_sqlite = self.url.get_backend_name() == "sqlite"
        self.bells: defaultdict[str, Bell] = defaultdict(Bell)
        # Behind PgBouncer a prepared statement would be missing from the next transaction's connection.
        arguments = {"timeout": 30} if self.is_sqlite else {"connect_timeout": 5, "prepare_threshold": None}
        self._engine = create_engine(
            self.url,
            isolation_level="AUTOCOMMIT",
            pool_size=max_connections,
            max_overflow=0,
            pool_pre_ping=not self.is_sqlite,
            hide_parameters=True,
            connect_args=arguments,
        )
        # SQLite makes a blocked writer sleep and retry, so this process's writers queue here instead.
        self._one_writer = threading.Lock() if self.is_sqlite else contextlib.nullcontext()
        if self.is_sqlite:
            event.listen(self._engine, "connect", lambda raw, _: raw.execute("PRAGMA journal_mode=WAL"))

    def read(self, query: Any) -> list[Any]:
        with self._engine.connect() as connection:
            return list(connection.execute(query))

    @contextlib.contextmanager
    def transaction(self, *bells: str) -> Iterator[Connection]:
        """Write atomically, then ring the named bells."""
        with self._one_writer, self._engine.connect() as connection:
            connection.exec_driver_sql("BEGIN IMMEDIATE" if self.is_sqlite else "BEGIN")
            try:
                yield connection
            except BaseException:
                if not connection.invalidated:
                    with contextlib.suppress(*STORE_ERRORS):
                        connection.exec_driver_sql("ROLLBACK")
                raise
            connection.exec_driver_sql("COMMIT")
        for bell in bells:
            self.bells[bell].ring()

    def insert_if_new(self, table: Table) -> Any:
        return (sqlite.insert(table) if self.is_sqlite else postgresql.insert(table)).on_conflict_do_nothing()

    def lock(self, connection: Connection, name: str) -> None:
        """Exclude others who ask for this name, until the transaction ends. SQLite has one writer anyway."""
        if not self.is_sqlite:
            connection.execute(select(func.pg_advisory_xact_lock(zlib.crc32(name.encode()))))

    def migrate(self) -> None:
        with self._naming_failures(), self.transaction() as connection:
            self.lock(connection, "migrations")
            try:
                command.upgrade(_alembic_config(connection), "head")
            except CommandError:
                raise InputError.at(URL_SETTING, "the store was written by a newer orderloom") from None

    def require_migrated(self) -> None:
        with self._naming_failures(), self._engine.connect() as connection:
            revision = MigrationContext.configure(connection).get_current_revision()
            if revision != ScriptDirectory.from_config(_alembic_config(connection)).get_current_head():
                raise InputError.at(URL_SETTING, "the store has another format; run `orderloom migrate`")

    def close(self) -> None:
        self._engine.dispose()

    @contextlib.contextmanager
    def _naming_failures(self) -> Iterator[None]:
        try:
            yield
        except DBAPIError as error:
            place = self.url.set(query={}).render_as_string(hide_password=True)
            cause = str(error.orig).splitlines()[0]
            raise StoreUnreachableError.at(URL_SETTING, f"cannot use {place}: {cause}") from None


def open_store(settings: Settings) -> Store:
    store = Store(settings.database_url.get_secret_value(), settings.database_connections)
    if settings.migrate_on_start:
        store.migrate()
    else:
        store.require_migrated()
    return store


def parse_url(text: str) -> URL:
    with contextlib.suppress(ArgumentError, ValueError):
        url = make_url(text)
        if url.drivername in ("postgres", "postgresql", "postgresql+psycopg") and "@" not in (url.host or ""):
            return url.set(drivername="postgresql+psycopg")
        if url.drivername == "sqlite" and url.database not in (None, "", ":memory:"):
            return url
    raise InputError.at(
        URL_SETTING, "must be sqlite:///PATH or postgresql://USER:PASSWORD@HOST/NAME, URL-encoded"
    )


def _alembic_config(connection: Connection) -> Config:
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(Path(__file__).parent / "migrations").replace("%", "%%"))
    return config
