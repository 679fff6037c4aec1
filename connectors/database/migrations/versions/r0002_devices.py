"""Devices: their needs, their plans and their readings."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.add_column("samples", sa.Column("devices", sa.JSON()))
    op.create_table(
        "needs",
        sa.Column("ean", sa.String(), primary_key=True),
        sa.Column("device", sa.String(), primary_key=True),
        sa.Column("kind", sa.String(), nullable=False),
        sa.Column("spec", sa.Text(), nullable=False),
        sa.Column("received_at_s", sa.BigInteger(), nullable=False),
        sa.Column("first_quarter", sa.Integer(), nullable=False),
        sa.Column("ends_at_s", sa.BigInteger()),
        sa.Column("planned_until_quarter", sa.Integer()),
    )
    op.create_table(
        "device_quarters",
        sa.Column("ean", sa.String(), primary_key=True),
        sa.Column("device", sa.String(), primary_key=True),
        sa.Column("quarter", sa.Integer(), primary_key=True),
        sa.Column("planned_kw", sa.Double(), nullable=False),
        sa.Column("measured_kw", sa.Double()),
        sqlite_with_rowid=False,
    )
