"""The store's tables. A service reads and writes only the rows that carry its name.

Instants are seconds since 1970. Changing anything here needs a migration.
"""

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    Double,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    UniqueConstraint,
    false,
    text,
)

metadata = MetaData()


def _serial() -> Column:
    return Column("id", BigInteger().with_variant(Integer, "sqlite"), primary_key=True)


operations = Table(
    "operations",
    metadata,
    _serial(),
    Column("name", Text, nullable=False, unique=True),
    Column("service", Text, nullable=False),
    Column("owner", Text, nullable=False),
    Column("request_id", Text),
    Column("request", LargeBinary, nullable=False),
    Column("progress", LargeBinary, nullable=False),
    Column("result", LargeBinary),
    Column("error", LargeBinary),
    Column("is_cancel_requested", Boolean, nullable=False, default=False),
    Column("attempts", Integer, nullable=False, default=0),
    Column("leased_by", Text),
    Column("leased_until", Double, nullable=False, default=0),
    Column("finished_at", Double, index=True),
    UniqueConstraint("service", "owner", "request_id", name="one_operation_per_request"),
    sqlite_autoincrement=True,
)

plants = Table(
    "plants",
    metadata,
    Column("service", Text, primary_key=True),
    Column("plant", Text, primary_key=True),
    # Counts commits, so that a replica that lost its lease cannot overwrite newer state.
    Column("turn", Integer, nullable=False, default=0),
    # Where the log of changes ends, and where the snapshot stands in it. 0 means that there is no state.
    Column("position", BigInteger, nullable=False, server_default="0"),
    Column("snapshot_position", BigInteger, nullable=False, server_default="0"),
    Column("snapshot_bytes", BigInteger, nullable=False, server_default="0"),
    Column("version", BigInteger, nullable=False, server_default="0"),
    Column("published_version", BigInteger, nullable=False, server_default="0"),
    Column("changed_at", Double, nullable=False, server_default="0"),
    Column("snapshot_at", Double, nullable=False, server_default="0"),
    Column("snapshot_leased_until", Double, nullable=False, server_default="0"),
    # Set when a snapshot fails its check.
    Column("must_repair", Boolean, nullable=False, server_default=false()),
    # Of the last change, for the snapshot that publishes it.
    Column("traceparent", Text),
    Column("num_at_risk", Integer, nullable=False, default=0),
    Column("wake_at", Double),
    Column("failures", Integer, nullable=False, default=0),
    Column("leased_by", Text),
    Column("leased_until", Double, nullable=False, default=0),
)

snapshots = Table(
    "snapshots",
    metadata,
    Column("service", Text, primary_key=True),
    Column("plant", Text, primary_key=True),
    Column("position", BigInteger, nullable=False),
    Column("state", LargeBinary, nullable=False),
)

# The log. An entry has the position at which it starts, and positions count bytes.
changes = Table(
    "changes",
    metadata,
    Column("service", Text, primary_key=True),
    Column("plant", Text, primary_key=True),
    Column("position", BigInteger, primary_key=True),
    Column("change", LargeBinary, nullable=False),
)

# The parts of messages that are not complete yet. A stream is one key of one topic.
parts = Table(
    "parts",
    metadata,
    Column("service", Text, primary_key=True),
    Column("message", Text, primary_key=True),
    Column("number", Integer, primary_key=True),
    Column("stream", Text, nullable=False),
    Column("sent_at", Double, nullable=False),
    Column("part", LargeBinary, nullable=False),
)

inbox = Table(
    "inbox",
    metadata,
    _serial(),
    Column("service", Text, nullable=False),
    Column("plant", Text, nullable=False),
    Column("topic", Text, nullable=False),
    Column("event_id", Text, nullable=False),
    Column("traceparent", Text, nullable=False),
    # Dropped once handled; the row stays, to recognise a repeat.
    Column("value", LargeBinary),
    Column("reply", LargeBinary),
    Column("is_awaited", Boolean, nullable=False, default=False),
    Column("is_refused", Boolean, nullable=False, default=False),
    Column("received_at", Double, nullable=False),
    Column("handled_at", Double, index=True),
    # Of a whole result, which a later version replaces while it waits.
    Column("version", Integer),
    UniqueConstraint("service", "plant", "topic", "event_id", name="one_row_per_event"),
    Index(
        "inbox_waiting",
        "service",
        "plant",
        "id",
        sqlite_where=text("handled_at IS NULL"),
        postgresql_where=text("handled_at IS NULL"),
    ),
    sqlite_autoincrement=True,
)

outbox = Table(
    "outbox",
    metadata,
    _serial(),
    Column("service", Text, nullable=False),
    Column("topic", Text, nullable=False),
    Column("key", LargeBinary, nullable=False),
    Column("headers", JSON, nullable=False),
    Column("value", LargeBinary, nullable=False),
    Column("created_at", Double, nullable=False),
    Index("outbox_by_topic", "topic", "id"),
    sqlite_autoincrement=True,
)

# How far each service has read the outbox, when that is the bus.
cursors = Table(
    "cursors",
    metadata,
    Column("service", Text, primary_key=True),
    Column("topic", Text, primary_key=True),
    Column("position", BigInteger, nullable=False),
)

dead_letters = Table(
    "dead_letters",
    metadata,
    _serial(),
    Column("service", Text, nullable=False),
    Column("letter", LargeBinary, nullable=False),
    sqlite_autoincrement=True,
)

# What a service wants to remember about one thing in a plant, such as an order, oldest first.
journal = Table(
    "journal",
    metadata,
    _serial(),
    Column("service", Text, nullable=False),
    Column("plant", Text, nullable=False),
    Column("subject", Text, nullable=False),
    Column("entry", LargeBinary, nullable=False),
    Index("journal_by_subject", "service", "plant", "subject", "id"),
    sqlite_autoincrement=True,
)

# The latest version of each header, line or document that `ingest` has seen in an ERP's feed.
feed_rows = Table(
    "feed_rows",
    metadata,
    Column("feed", Text, primary_key=True),
    Column("part", Text, primary_key=True),
    Column("key", Text, primary_key=True),
    Column("order_key", Text, nullable=False),
    Column("content", JSON, nullable=False),
    Index("feed_rows_by_order", "feed", "order_key"),
)
