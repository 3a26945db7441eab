"""The other events whose waves may overlap an event's own, solutions from picks alone, and the
mechanisms that catalogs give."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.add_column("events", sa.Column("neighbours", sa.JSON(), nullable=True))
    op.add_column("events", sa.Column("holdings", sa.JSON(), nullable=True))
    op.add_column("events", sa.Column("told_with_mw", sa.JSON(), nullable=True))
    for name in ("has_new_picks", "is_mechanism_only"):
        op.add_column(
            "events", sa.Column(name, sa.Boolean(), nullable=False, server_default=sa.false())
        )
    op.add_column("reports", sa.Column("mechanism", sa.JSON(), nullable=True))
    op.create_index("ix_events_has_new_picks", "events", ["has_new_picks"])
