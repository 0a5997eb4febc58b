"""Create the tables."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    name = sa.String(64).with_variant(sa.String(64, collation="C"), "postgresql")

    def required(kind: Any, *names: str) -> list[sa.Column[Any]]:
        return [sa.Column(column, kind, nullable=False) for column in names]

    def per_network(table: str, keys: list[str], *columns: sa.Column[Any], **options: Any) -> None:
        op.create_table(
            table,
            sa.Column("network_id", sa.Integer, sa.ForeignKey("networks.id", ondelete="CASCADE")),
            *columns,
            sa.PrimaryKeyConstraint("network_id", *keys),
            **options,
        )

    op.create_table(
        "networks",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("name", name, nullable=False, unique=True),
        *required(sa.Double, "created_at"),
        *required(sa.BigInteger, "version", "open_round", "oldest_round"),
        *required(sa.Text, "settings", "round_settings"),
        *required(sa.Boolean, "started"),
        *required(sa.Integer, "silent"),
        sa.Column("deadline_at", sa.Double),
        sa.Column("closed_at", sa.Double),
        sqlite_autoincrement=True,
    )
    per_network(
        "members",
        ["device"],
        *required(name, "device"),
        sa.Column("slot", sa.Integer),
        *required(sa.Integer, "misses"),
        *required(sa.BigInteger, "version"),
        sqlite_with_rowid=False,
    )
    op.create_index("members_by_version", "members", ["network_id", "version"])
    per_network(
        "reports",
        ["round", "version"],
        *required(sa.BigInteger, "round", "version"),
        *required(sa.LargeBinary, "reports"),
    )
    per_network(
        "rounds",
        ["round"],
        *required(sa.BigInteger, "round"),
        *required(sa.LargeBinary, "summary", "context", "received", "counts"),
    )
    per_network(
        "totals", ["setting"], *required(sa.Text, "setting", "totals"), sqlite_with_rowid=False
    )
    per_network("memories", [], *required(sa.LargeBinary, "memory"))
