"""A sample may lack the grid power, and a fault in a site's data says how long it has gone on."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    with op.batch_alter_table("samples", table_kwargs={"sqlite_with_rowid": False}) as samples:
        samples.alter_column("grid_kw", existing_type=sa.Double(), nullable=True)
    op.add_column("counter_faults", sa.Column("since_at_s", sa.BigInteger()))
    op.add_column("counter_faults", sa.Column("last_at_s", sa.BigInteger()))
    op.create_index("ix_counter_faults_last_at_s", "counter_faults", ["last_at_s"])
