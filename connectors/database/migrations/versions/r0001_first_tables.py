"""The first tables."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "alert_events",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("kind", sa.String(), nullable=False),
        sa.Column("subject", sa.String(), nullable=False),
        sa.Column("audience", sa.String(), nullable=False),
        sa.Column("severity", sa.String(), nullable=False),
        sa.Column("state", sa.String(), nullable=False),
        sa.Column("message", sa.Text(), nullable=False),
        sa.Column("at_s", sa.BigInteger(), nullable=False),
        sa.Column("is_sent", sa.Boolean(), nullable=False),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index("ix_alert_events_kind_subject", "alert_events", ["kind", "subject"], unique=False)
    op.create_table(
        "counter_faults",
        sa.Column("ean", sa.String(), nullable=False),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("kind", sa.String(), nullable=False),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("ean", "day", "kind"),
    )
    op.create_table(
        "dead_letter_counts",
        sa.Column("kind", sa.String(), nullable=False),
        sa.Column("total", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("kind"),
    )
    op.create_table(
        "dead_letters",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("received_at_s", sa.BigInteger(), nullable=False),
        sa.Column("ean", sa.String(), nullable=False),
        sa.Column("kind", sa.String(), nullable=False),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.Column("payload", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index(op.f("ix_dead_letters_ean"), "dead_letters", ["ean"], unique=False)
    op.create_table(
        "fee_overrides",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("ean", sa.String(), nullable=False),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("eligible", sa.Boolean(), nullable=True),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.Column("author", sa.Text(), nullable=False),
        sa.Column("made_at_s", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index("ix_fee_overrides_ean_day", "fee_overrides", ["ean", "day"], unique=False)
    op.create_table(
        "fee_tags",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("ean", sa.String(), nullable=False),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("eligible", sa.Boolean(), nullable=False),
        sa.Column("trade_fee_czk_mwh", sa.String(), nullable=False),
        sa.Column("provisional", sa.Boolean(), nullable=False),
        sa.Column("reasons", sa.JSON(), nullable=False),
        sa.Column("reason_codes", sa.JSON(), nullable=False),
        sa.Column("override_reason", sa.Text(), nullable=True),
        sa.Column("override_author", sa.Text(), nullable=True),
        sa.Column("tagged_at_s", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index("ix_fee_tags_ean_day", "fee_tags", ["ean", "day"], unique=False)
    op.create_table(
        "fixings",
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("czk_per_eur", sa.String(), nullable=False),
        sa.PrimaryKeyConstraint("day"),
    )
    op.create_table(
        "market_days",
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("revision", sa.Integer(), nullable=False),
        sa.Column("source", sa.String(), nullable=False),
        sa.Column("resolution_minutes", sa.Integer(), nullable=False),
        sa.Column("eur_mwh", sa.JSON(), nullable=False),
        sa.Column("emergency_positions", sa.JSON(), nullable=False),
        sa.Column("stored_at_s", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("day", "revision"),
    )
    op.create_table(
        "pending_rollups",
        sa.Column("ean", sa.String(), nullable=False),
        sa.Column("quarter", sa.Integer(), nullable=False),
        sa.PrimaryKeyConstraint("ean", "quarter"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "quarter_hours",
        sa.Column("ean", sa.String(), nullable=False),
        sa.Column("quarter", sa.Integer(), nullable=False),
        sa.Column("samples", sa.Integer(), nullable=False),
        sa.Column("known_s", sa.Integer(), nullable=False),
        sa.Column("counter_s", sa.Integer(), nullable=False),
        sa.Column("import_kwh", sa.Double(), nullable=True),
        sa.Column("export_kwh", sa.Double(), nullable=True),
        sa.Column("load_kw", sa.Double(), nullable=True),
        sa.Column("pv_kw", sa.Double(), nullable=True),
        sa.PrimaryKeyConstraint("ean", "quarter"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "samples",
        sa.Column("quarter", sa.Integer(), nullable=False),
        sa.Column("ean", sa.String(), nullable=False),
        sa.Column("at_ms", sa.BigInteger(), nullable=False),
        sa.Column("seq", sa.BigInteger(), nullable=True),
        sa.Column("grid_kw", sa.Double(), nullable=False),
        sa.Column("pv_kw", sa.Double(), nullable=True),
        sa.Column("battery_kw", sa.Double(), nullable=True),
        sa.Column("battery_soc_pct", sa.Double(), nullable=True),
        sa.Column("import_kwh", sa.Double(), nullable=True),
        sa.Column("export_kwh", sa.Double(), nullable=True),
        sa.PrimaryKeyConstraint("quarter", "ean", "at_ms"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "site_states",
        sa.Column("ean", sa.String(), nullable=False),
        sa.Column("first_at_ms", sa.BigInteger(), nullable=False),
        sa.Column("last_at_ms", sa.BigInteger(), nullable=False),
        sa.Column("battery_soc_pct", sa.Double(), nullable=True),
        sa.Column("battery_at_ms", sa.BigInteger(), nullable=True),
        sa.PrimaryKeyConstraint("ean"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "site_versions",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("ean", sa.String(), nullable=False),
        sa.Column("from_day", sa.Date(), nullable=False),
        sa.Column("facts", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index(op.f("ix_site_versions_ean"), "site_versions", ["ean"], unique=False)
    op.create_table(
        "uptime",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("from_s", sa.BigInteger(), nullable=False),
        sa.Column("until_s", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("id"),
    )
