"""Quarter-hours packed by day, turns that processes share, and the fleet's position and steering."""

from itertools import groupby

import numpy as np
import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"

_COUNTS, _FIGURES = ("samples", "known_s", "counter_s"), ("import_kwh", "export_kwh", "load_kw", "pv_kw")
_RECORD = np.dtype(
    [
        *((name, "<u4") for name in _COUNTS[:1]),
        *((name, "<u2") for name in _COUNTS[1:]),
        *((name, "<f8") for name in _FIGURES),
    ]
)


def upgrade() -> None:
    _pack_quarter_hours(_blocks_table("measured_blocks"))
    _blocks_table("planned_blocks")
    _add_turns()
    _add_steering()
    op.create_table(
        "marks",
        sa.Column("name", sa.String(), primary_key=True),
        sa.Column("value", sa.JSON(), nullable=False),
    )
    op.create_table(
        "weather",
        sa.Column("latitude_deg", sa.Double(), primary_key=True),
        sa.Column("longitude_deg", sa.Double(), primary_key=True),
        sa.Column("fetched_at_s", sa.BigInteger(), nullable=False),
        sa.Column("packed", sa.LargeBinary(), nullable=False),
    )
    op.create_table(
        "fleet_days",
        sa.Column("day", sa.Date(), primary_key=True),
        sa.Column("kind", sa.String(), primary_key=True),
        sa.Column("document", sa.JSON(), nullable=False),
    )
    if op.get_bind().dialect.name == "postgresql":
        op.execute("ALTER TABLE dead_letters ALTER id TYPE bigint")
        op.execute("ALTER SEQUENCE dead_letters_id_seq AS bigint")
        # They are rewritten every quarter-hour, and packing them anew each time would cost more
        # than it saves.
        op.execute("ALTER TABLE measured_blocks ALTER packed SET STORAGE PLAIN")
        op.execute("ALTER TABLE plans ALTER document SET STORAGE EXTERNAL")


def _blocks_table(name: str) -> sa.Table:
    return op.create_table(
        name,
        sa.Column("block", sa.Integer(), primary_key=True),
        sa.Column("ean", sa.String(), primary_key=True),
        sa.Column("packed", sa.LargeBinary(), nullable=False),
    )


def _pack_quarter_hours(blocks: sa.Table) -> None:
    db = op.get_bind()
    rows = db.execute(
        sa.text(f"SELECT ean, quarter, {', '.join(_RECORD.names or ())} FROM quarter_hours ORDER BY 1, 2")
    )
    for (ean, block), of_day in groupby(rows, lambda row: (row.ean, row.quarter // 96)):
        packed = np.array([(0, 0, 0, *[np.nan] * 4)] * 96, _RECORD)
        for _, quarter, *values in of_day:
            packed[quarter % 96] = tuple(np.nan if value is None else value for value in values)
        db.execute(blocks.insert(), {"ean": ean, "block": block, "packed": packed.tobytes()})
    op.drop_table("quarter_hours")


def _add_turns() -> None:
    op.create_table(
        "site_turns",
        sa.Column("ean", sa.String(), primary_key=True),
        sa.Column("round", sa.Integer(), nullable=False),
        sa.Column("weight", sa.Integer(), nullable=False),
        sa.Column("sent", sa.LargeBinary(), nullable=False),
        sa.Column("fault", sa.Text()),
        sa.Column("fee_czk_mwh", sa.String()),
        sa.Column("is_smart", sa.Boolean(), nullable=False),
        sa.Column("is_fee_at_risk", sa.Boolean(), nullable=False),
        sqlite_with_rowid=False,
    )
    op.create_index("ix_site_turns_order", "site_turns", ["round", "weight", "ean"])
    op.get_bind().execute(
        sa.text(
            "INSERT INTO site_turns (ean, round, weight, sent, is_smart, is_fee_at_risk) "
            "SELECT DISTINCT ean, 0, 1, :sent, false, false FROM site_versions"
        ),
        {"sent": b""},
    )
    op.create_table(
        "site_calls",
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), primary_key=True),
        sa.Column("ean", sa.String(), nullable=False, index=True),
        sa.Column("is_request", sa.Boolean(), nullable=False),
    )
    op.create_index("ix_site_calls_order", "site_calls", ["is_request", "id"])


def _add_steering() -> None:
    op.create_table(
        "dispatches",
        sa.Column("id", sa.Integer(), primary_key=True),
        sa.Column("kind", sa.String(), nullable=False),
        sa.Column("state", sa.String(), nullable=False),
        sa.Column("first_quarter", sa.Integer(), nullable=False),
        sa.Column("end_quarter", sa.Integer(), nullable=False),
        sa.Column("signal_first_quarter", sa.Integer(), nullable=False),
        sa.Column("signal_end_quarter", sa.Integer(), nullable=False),
        sa.Column("made_at_s", sa.BigInteger(), nullable=False),
        sa.Column("cancelled_at_s", sa.BigInteger()),
        sa.Column("figures", sa.JSON(), nullable=False),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "dispatch_sites",
        sa.Column("dispatch_id", sa.Integer(), primary_key=True),
        sa.Column("ean", sa.String(), primary_key=True),
        sa.Column("signal_czk_kwh", sa.LargeBinary(), nullable=False),
        sa.Column("baseline_kw", sa.LargeBinary(), nullable=False),
        sa.Column("credit_czk", sa.String(), nullable=False),
    )
    op.create_index("ix_dispatch_sites_ean", "dispatch_sites", ["ean", "dispatch_id"])
