"""Logins, receipts, last plans, and the load that a controller measured."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.create_table(
        "logins",
        sa.Column("name", sa.String(), primary_key=True),
        sa.Column("ean", sa.String(), index=True),
        sa.Column("purpose", sa.String(), nullable=False),
        sa.Column("secret_hash", sa.String(), nullable=False),
        sa.Column("issued_at_s", sa.BigInteger(), nullable=False),
    )
    op.create_table(
        "receipts",
        sa.Column("ean", sa.String(), primary_key=True),
        sa.Column("ledger", sa.Text(), nullable=False),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "plans",
        sa.Column("ean", sa.String(), primary_key=True),
        sa.Column("document", sa.LargeBinary(), nullable=False),
    )
    op.add_column("samples", sa.Column("load_kw", sa.Double()))
