"""A combination of solutions shares the job of its main part."""

from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    with op.batch_alter_table("solutions") as solutions:
        solutions.drop_constraint("uq_solutions_job_id", type_="unique")
