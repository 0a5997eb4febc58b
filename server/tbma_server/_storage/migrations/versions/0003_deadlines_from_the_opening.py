"""Keep a request to close beside the deadline, so that a failed request can be taken back.

This format also keeps out the servers that cannot read `deadline_from` or power control.
"""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("networks", sa.Column("close_requested_at", sa.Double))
    op.execute(  # a request was stored as a deadline of minus its time
        "UPDATE networks SET close_requested_at = -deadline_at, deadline_at = -deadline_at "
        "WHERE deadline_at < 0"
    )
