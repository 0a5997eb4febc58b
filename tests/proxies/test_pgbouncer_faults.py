"""A frozen replica and an upgrade, behind a real PgBouncer and with the default limits."""

import pytest

from tests.proxies.test_pgbouncer import pooled  # noqa: F401
from tests.release.conftest import release  # noqa: F401
from tests.release.test_upgrade import check_that_an_upgrade_waits_for_the_old_server, first_release
from tests.server.storage.test_locks import check_that_a_frozen_replica_loses_its_lock

pytestmark = pytest.mark.slow


def test_a_replica_that_stops_halfway_loses_its_lock(pooled, postgres):  # noqa: F811
    refusals = check_that_a_frozen_replica_loses_its_lock(pooled, postgres)
    assert refusals <= 3  # each has waited for 5 s, so a fourth would mean 20


@first_release  # which sends `options`
@pytest.mark.parametrize("manual", [{"ini": "ignore_startup_parameters = options"}], ids=[""])
def test_the_poolers_spare_sessions_do_not_prevent_an_upgrade(release, pooled):  # noqa: F811
    check_that_an_upgrade_waits_for_the_old_server(release, pooled)
