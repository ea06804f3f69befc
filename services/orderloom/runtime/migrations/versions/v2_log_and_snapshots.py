"""Format 2: a plant's state is a snapshot and a log of changes, and large messages come in parts."""

from typing import Any

import sqlalchemy as sa
from alembic import op
from google.protobuf.empty_pb2 import Empty
from google.protobuf.unknown_fields import UnknownFieldSet

revision = "2"
down_revision = "1"

VERSION_FIELD = 3


def upgrade() -> None:
    _create_tables()
    op.add_column("inbox", sa.Column("version", sa.Integer()))
    for name in ("position", "snapshot_position", "snapshot_bytes", "version", "published_version"):
        op.add_column("plants", sa.Column(name, sa.BigInteger(), nullable=False, server_default="0"))
    for name in ("changed_at", "snapshot_at", "snapshot_leased_until"):
        op.add_column("plants", sa.Column(name, sa.Double(), nullable=False, server_default="0"))
    op.add_column("plants", sa.Column("must_repair", sa.Boolean(), nullable=False, server_default=sa.false()))
    op.add_column("plants", sa.Column("traceparent", sa.Text()))
    _make_each_state_a_snapshot()
    # A replica of format 1 that still runs must fail, and not go on from a state that has become old.
    op.drop_column("plants", "state")
    op.drop_column("plants", "state_turn")


def _create_tables() -> None:
    op.create_table(
        "snapshots",
        sa.Column("service", sa.Text(), primary_key=True),
        sa.Column("plant", sa.Text(), primary_key=True),
        sa.Column("position", sa.BigInteger(), nullable=False),
        sa.Column("state", sa.LargeBinary(), nullable=False),
    )
    op.create_table(
        "changes",
        sa.Column("service", sa.Text(), primary_key=True),
        sa.Column("plant", sa.Text(), primary_key=True),
        sa.Column("position", sa.BigInteger(), primary_key=True),
        sa.Column("change", sa.LargeBinary(), nullable=False),
    )
    op.create_table(
        "parts",
        sa.Column("service", sa.Text(), primary_key=True),
        sa.Column("message", sa.Text(), primary_key=True),
        sa.Column("number", sa.Integer(), primary_key=True),
        sa.Column("stream", sa.Text(), nullable=False),
        sa.Column("sent_at", sa.Double(), nullable=False),
        sa.Column("part", sa.LargeBinary(), nullable=False),
    )


def _make_each_state_a_snapshot() -> None:
    connection = op.get_bind()
    op.execute("INSERT INTO snapshots SELECT service, plant, 1, state FROM plants WHERE state IS NOT NULL")
    is_the_row = "service = :service AND plant = :plant"
    read = sa.text(f"SELECT state FROM snapshots WHERE {is_the_row}")
    write = sa.text(
        "UPDATE plants SET position = 1, snapshot_position = 1, snapshot_bytes = :size,"
        f" version = :version, published_version = :version WHERE {is_the_row}"
    )
    for row in connection.execute(sa.text("SELECT service, plant FROM snapshots")).mappings().all():
        state = bytes(connection.execute(read, dict(row)).scalar_one())
        connection.execute(write, {**row, "size": len(state), "version": _version_of(state)})


def _version_of(state: bytes) -> int:
    fields: Any = UnknownFieldSet(Empty.FromString(state))
    return next((field.data for field in fields if field.field_number == VERSION_FIELD), 0)
