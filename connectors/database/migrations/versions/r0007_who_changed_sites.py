"""A version of a site's facts says who made it, and when. Older versions say neither."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    op.add_column("site_versions", sa.Column("changed_by", sa.String()))
    op.add_column("site_versions", sa.Column("changed_at_s", sa.BigInteger()))
