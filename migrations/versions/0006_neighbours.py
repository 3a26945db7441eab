"""The other events whose waves may overlap an event's own."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.add_column("events", sa.Column("neighbours", sa.JSON(), nullable=True))
