"""What it takes to assess an event among its neighbours, and to let its answer ripen."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.add_column("events", sa.Column("own_origin", sa.JSON(), nullable=True))
    op.add_column("events", sa.Column("doubt", sa.Text(), nullable=False, server_default=""))
    op.add_column("events", sa.Column("duplicate_of", sa.Text(), nullable=True))
    op.add_column("events", sa.Column("centroid_at", sa.DateTime(timezone=True), nullable=True))
    op.add_column("events", sa.Column("final_standing", sa.JSON(), nullable=True))
    op.add_column(
        "events", sa.Column("first_published_at", sa.DateTime(timezone=True), nullable=True)
    )
    op.add_column("jobs", sa.Column("passes", sa.Integer(), nullable=False, server_default="0"))
    op.add_column("outbox", sa.Column("replaces", sa.Integer(), nullable=True))
    # The origin time is near enough to find neighbours by, until the event is next assessed.
    op.execute("UPDATE events SET centroid_at = time WHERE preferred_version IS NOT NULL")
    op.execute("UPDATE events SET final_standing = standing")
    op.create_index("ix_events_first_published_at", "events", ["first_published_at"])
    op.create_index("ix_events_duplicate_of", "events", ["duplicate_of"])
    op.create_index("ix_events_centroid_at", "events", ["centroid_at"])
