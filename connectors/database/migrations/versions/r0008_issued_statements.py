"""Issued statements, their numbers and their inputs, with triggers that keep them as they are."""

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"

_REFUSAL = "an issued statement never changes"
_FORBIDDEN = (
    ("statement_numbers", "UPDATE"),
    ("statement_numbers", "DELETE"),
    ("statements", "UPDATE"),
    ("statement_inputs", "UPDATE"),
    ("statement_inputs", "DELETE"),
)


def upgrade() -> None:
    op.create_table(
        "statement_numbers",
        sa.Column("number", sa.Integer(), primary_key=True, autoincrement=False),
        sa.Column("corrects", sa.Integer(), unique=True),
        sa.Column("issued_at_s", sa.BigInteger(), nullable=False),
    )
    op.create_table(
        "statements",
        sa.Column("number", sa.Integer(), primary_key=True, autoincrement=False),
        sa.Column("ean", sa.String(), nullable=False, index=True),
        sa.Column("customer_id", sa.String()),
        sa.Column("supply_from", sa.Date(), nullable=False),
        sa.Column("period_from", sa.Date(), nullable=False),
        sa.Column("period_to", sa.Date(), nullable=False),
        sa.Column("billed_from", sa.Date()),
        sa.Column("billed_to", sa.Date()),
        sa.Column("document", sa.LargeBinary(), nullable=False),
        sa.Column("inputs", sa.LargeBinary(), nullable=False),
    )
    op.create_table(
        "statement_inputs",
        sa.Column("digest", sa.String(), primary_key=True),
        sa.Column("content", sa.LargeBinary(), nullable=False),
    )
    if op.get_bind().dialect.name == "sqlite":
        action = f"BEGIN SELECT RAISE(ABORT, '{_REFUSAL}'); END"
    else:
        op.execute(
            "CREATE OR REPLACE FUNCTION keep_statement() RETURNS trigger LANGUAGE plpgsql "
            f"AS $$ BEGIN RAISE EXCEPTION '{_REFUSAL}'; END $$"
        )
        action = "EXECUTE FUNCTION keep_statement()"
    for table, change in _FORBIDDEN:
        op.execute(
            f"CREATE TRIGGER {table}_no_{change.lower()} BEFORE {change} ON {table} FOR EACH ROW {action}"
        )
