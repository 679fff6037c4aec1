"""The distributors' meter data."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.create_table(
        "meter_days",
        sa.Column("id", sa.Integer(), primary_key=True),
        sa.Column("ean", sa.String(), nullable=False),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("import_kwh", sa.Text(), nullable=False),
        sa.Column("export_kwh", sa.Text(), nullable=False),
        sa.Column("shared_kwh", sa.Text(), nullable=False),
        sa.Column("low_kwh", sa.String()),
        sa.Column("basis", sa.String(), nullable=False),
        sa.Column("stored_at_s", sa.BigInteger(), nullable=False),
    )
    op.create_index("ix_meter_days_ean_day", "meter_days", ["ean", "day"])
