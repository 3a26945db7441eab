"""What a reading holds for: a period, a channel's metadata, and the configured Earth."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("readings", sa.Column("period_s", sa.Double(), nullable=True))
    for name in ("fingerprint", "earth"):
        op.add_column("readings", sa.Column(name, sa.Text(), nullable=False, server_default=""))
