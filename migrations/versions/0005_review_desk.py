"""What the review desk shows, and since when an event has waited for it."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.add_column("events", sa.Column("origins", sa.JSON(), nullable=True))
    op.add_column("events", sa.Column("review_since", sa.DateTime(timezone=True), nullable=True))
    op.add_column(
        "events", sa.Column("review_calls", sa.Integer(), nullable=False, server_default="0")
    )
    op.add_column("solutions", sa.Column("edited_traces", sa.JSON(), nullable=True))
    op.create_index("ix_events_review_since", "events", ["review_since"])
