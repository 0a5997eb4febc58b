"""The tables. A change here, or in what they may hold, needs a file in `migrations/versions`."""

from typing import Any

import sqlalchemy as sa

metadata = sa.MetaData()
_Name = sa.String(64).with_variant(sa.String(64, collation="C"), "postgresql")


def _network_id() -> sa.Column[Any]:
    return sa.Column(
        "network_id", sa.ForeignKey("networks.id", ondelete="CASCADE"), primary_key=True
    )


# Locking its row gives a server a network to itself. `version` counts the network's commits, and
# tells a server which members and reports it has not seen. An id is never used twice. A
# network whose rows are being deleted has a name that starts with "~".
networks = sa.Table(
    "networks",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    sa.Column("name", _Name, nullable=False, unique=True),
    sa.Column("created_at", sa.Double, nullable=False),
    sa.Column("version", sa.BigInteger, nullable=False),
    sa.Column("settings", sa.Text, nullable=False),
    sa.Column("round_settings", sa.Text, nullable=False),
    sa.Column("open_round", sa.BigInteger, nullable=False),
    sa.Column("oldest_round", sa.BigInteger, nullable=False),
    sa.Column("started", sa.Boolean, nullable=False),
    sa.Column("deadline_at", sa.Double),
    sa.Column("closed_at", sa.Double),
    sa.Column("silent", sa.Integer, nullable=False),
    sa.Column("fault", sa.Text),
    sa.Column("close_requested_at", sa.Double),
    sqlite_autoincrement=True,
)

# A device that has left keeps a row without a slot, so that other replicas learn of it.
# `since` is the round from which it is waited for. A report moves that on without a write here.
members = sa.Table(
    "members",
    metadata,
    _network_id(),
    sa.Column("device", _Name, primary_key=True),
    sa.Column("slot", sa.Integer),
    sa.Column("since", sa.BigInteger().with_variant(sa.Integer, "sqlite"), nullable=False),
    sa.Column("version", sa.BigInteger, nullable=False),
    sa.Index("members_by_version", "network_id", "version"),
    sqlite_with_rowid=False,
)

# One row holds all reports that one commit added to a round, as {"device": [bin, reading]}.
# They outlive the round's closing, which is how a repeated report is told from a late one.
# Those of the last three rounds also tell who is active, and so outlive `keep_rounds`.
reports = sa.Table(
    "reports",
    metadata,
    _network_id(),
    sa.Column("round", sa.BigInteger, primary_key=True),
    sa.Column("version", sa.BigInteger, primary_key=True),
    sa.Column("reports", sa.LargeBinary, nullable=False),
)

# `summary` and `context` are JSON. `received` is little-endian float64; `counts` is zlib over the
# detected and then the sent histogram, as little-endian int64, or as float64 if `context` has
# `weights`. `prior` is that of `bayes`, as little-endian float64.
rounds = sa.Table(
    "rounds",
    metadata,
    _network_id(),
    sa.Column("round", sa.BigInteger, primary_key=True),
    sa.Column("summary", sa.LargeBinary, nullable=False),
    sa.Column("context", sa.LargeBinary, nullable=False),
    sa.Column("received", sa.LargeBinary, nullable=False),
    sa.Column("counts", sa.LargeBinary, nullable=False),
    sa.Column("prior", sa.LargeBinary),
)

totals = sa.Table(
    "totals",
    metadata,
    _network_id(),
    sa.Column("setting", sa.Text, primary_key=True),
    sa.Column("totals", sa.Text, nullable=False),
    sqlite_with_rowid=False,
)

# What each learning detector remembers, in NumPy's .npy format. Nothing is no bytes.
memories = sa.Table(
    "detector_memories",
    metadata,
    _network_id(),
    sa.Column("detector", _Name, primary_key=True),
    sa.Column("memory", sa.LargeBinary, nullable=False),
)
