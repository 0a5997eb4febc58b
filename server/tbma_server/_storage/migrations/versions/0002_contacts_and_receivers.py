"""Derive absence from the last contact, and make room for plug-ins, antennas and `bayes`."""

import io
import json

import numpy as np
import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

_CHANNEL_DEFAULTS = {
    "waveform": "vector",
    "fading": "none",
    "fading_threshold": 0.3,
    "phase_error_deg": 0.0,
    "frequency_offset": 0.0,
}


def upgrade() -> None:
    op.add_column("networks", sa.Column("fault", sa.Text))
    op.add_column("rounds", sa.Column("prior", sa.LargeBinary))
    op.execute("ALTER TABLE members RENAME COLUMN misses TO since")
    if op.get_bind().dialect.name == "postgresql":
        op.alter_column("members", "since", type_=sa.BigInteger)
    op.execute(
        "UPDATE members SET since = (SELECT open_round FROM networks WHERE id = network_id) - since"
    )
    _name_the_memories()
    _shorten_the_keys_of_totals()


def _name_the_memories() -> None:
    """All were `map`'s, as bare float64."""
    name = sa.String(64).with_variant(sa.String(64, collation="C"), "postgresql")
    table = op.create_table(
        "detector_memories",
        sa.Column("network_id", sa.Integer, sa.ForeignKey("networks.id", ondelete="CASCADE")),
        sa.Column("detector", name, nullable=False),
        sa.Column("memory", sa.LargeBinary, nullable=False),
        sa.PrimaryKeyConstraint("network_id", "detector"),
    )
    connection = op.get_bind()
    for network in connection.scalars(sa.text("SELECT network_id FROM memories")).all():
        query = sa.text("SELECT memory FROM memories WHERE network_id = :network")
        data = connection.execute(query, {"network": network}).scalar_one()
        np.save(file := io.BytesIO(), np.frombuffer(data, "<f8"))
        row = {"network_id": network, "detector": "map", "memory": file.getvalue()}
        connection.execute(table.insert(), row)
    op.drop_table("memories")


def _shorten_the_keys_of_totals() -> None:
    """A key listed every field of the channel, so a new field would have split the totals."""
    connection = op.get_bind()
    rename = sa.text("UPDATE totals SET setting = :new WHERE network_id = :id AND setting = :old")
    taken = set()
    for network, old in connection.execute(sa.text("SELECT network_id, setting FROM totals")).all():
        key = json.loads(old)
        channel = {name: it for name, it in key["channel"].items() if it != _CHANNEL_DEFAULTS[name]}
        new = json.dumps(key | {"channel": channel}, sort_keys=True)
        if (network, new) not in taken:  # a setting of −0.0 had its own totals, and keeps them
            taken.add((network, new))
            connection.execute(rename, {"id": network, "old": old, "new": new})
