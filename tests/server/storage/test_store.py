"""The store and the rules against a plain model, on both databases."""

import contextlib
import functools
import itertools
import json

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule, run_state_machine_as_test

from tbma.errors import TbmaError, UnknownNetworkError
from tbma.settings import Settings
from tbma_server._http.bodies import parse
from tbma_server._storage import schema
from tbma_server._storage.database import open_database
from tbma_server._storage.history import History
from tbma_server._storage.store import Store
from tests.live import new_postgres

DEADLINE = 10
device_ids = st.sampled_from("abcd")


@pytest.fixture
def opened(database):
    db = open_database(database)
    yield db
    db.close()


class Model:
    """The rules, written for clarity alone: everything is recomputed from the whole history."""

    def __init__(self, on_clock):
        self.on_clock = on_clock
        self.slots, self.misses = {}, {}
        self.rounds, self.endings = [{}], []
        self.started, self.began = False, None

    def active(self):
        return {device for device in self.slots if self.misses[device] < 3}

    def join(self, device):
        held = {self.slots[other] for other in self.active() - {device}}
        if device not in self.slots or self.slots[device] in held:
            self.slots[device] = next(slot for slot in itertools.count() if slot not in held)
        self.misses[device] = 0
        self.started |= len(self.slots) >= 2

    def report(self, round, reports):
        known = self.rounds[round] if round < len(self.rounds) else {}
        if any(d not in self.slots and known.get(d) != index for d, index in reports.items()):
            return "unknown_device"
        for device in reports:
            if device in self.slots:
                self.join(device)
        if round >= len(self.rounds):
            return "round_not_open"
        taken = self.rounds[round]
        if any(taken.get(device, index) != index for device, index in reports.items()):
            return "conflicting_report"
        if round < len(self.rounds) - 1 and not reports.keys() <= taken.keys():
            return "round_closed"
        taken.update(reports)
        return None

    def settle(self, now):
        if not (self.started and (self.rounds[-1] or (self.on_clock and self.active()))):
            self.began = None
            return
        self.began = now if self.began is None else self.began
        missing = self.active() - self.rounds[-1].keys()
        if not missing or now >= self.began + DEADLINE:
            expected = len(missing) + len(self.rounds[-1])
            self.endings.append(("deadline" if missing else "complete", expected))
            for device in missing:
                self.misses[device] += 1
            self.rounds.append({})
            self.began = now if self.on_clock and self.active() else None


@pytest.mark.slow
@pytest.mark.parametrize("deadline_from", ["first_report", "opening"])
def test_the_rules_follow_the_model(opened, deadline_from):
    names = map(str, itertools.count())
    endings, absences = set(), []

    class Machine(RuleBasedStateMachine):
        def __init__(self):
            super().__init__()
            self.name, self.model, self.now = next(names), Model(deadline_from == "opening"), 0
            self.stores = [Store(opened), Store(opened)]
            clock = {"deadline_s": DEADLINE, "deadline_from": deadline_from}
            self.stores[0].create(self.name, Settings(devices=2, bins=2, **clock))

        def apply(self, action):
            """Act through the first store, and return the code of its refusal."""
            codes = [None]

            def work(cached):
                try:
                    action(cached.state)
                except TbmaError as error:
                    codes.append(error.code)
                cached.state.close_if_due(self.now)

            self.stores[0].transact(self.name, work)
            self.model.settle(self.now)
            return codes[-1]

        @rule(devices=st.lists(device_ids, min_size=1, max_size=3))
        def join(self, devices):
            for device in devices:
                self.model.join(device)
            self.apply(lambda state: state.join(devices, self.now))

        @rule(device=device_ids)
        def leave(self, device):
            self.model.slots.pop(device, None)
            self.apply(lambda state: state.leave([device], self.now))

        @rule(
            offset=st.sampled_from([0, 0, 0, -1, -2, 1]),
            reports=st.dictionaries(device_ids, st.integers(0, 1), min_size=1, max_size=3),
        )
        def report(self, offset, reports):
            round = max(0, len(self.model.rounds) - 1 + offset)
            batch = parse(
                json.dumps([{"device": d, "index": i} for d, i in reports.items()]).encode()
            )
            expected = self.model.report(round, reports)
            assert self.apply(lambda state: state.report(round, batch, self.now)) == expected

        @rule(seconds=st.sampled_from([1, DEADLINE - 1, DEADLINE]))
        def pass_time(self, seconds):
            self.now += seconds
            self.apply(lambda state: None)

        @rule(device=device_ids, rounds=st.integers(1, 3))
        def report_alone(self, device, rounds):
            for _ in range(rounds):
                self.report(0, {device: 0})
                self.pass_time(DEADLINE)

        @rule(restart=st.booleans())
        def switch_replica(self, restart):
            self.stores = [Store(opened) if restart else self.stores[1], self.stores[0]]

        @invariant()
        def states_agree(self):
            state = self.stores[0].transact(self.name, lambda cached: None)[0].state
            model = self.model
            assert state.progress.open_round == len(model.rounds) - 1
            assert state.roster.slots == model.slots
            assert set(filter(state.roster.is_active, "abcd")) == model.active()
            assert state.roster.active_count == len(model.active())
            assert state.roster.awaited == len(model.active() - model.rounds[-1].keys())
            absences.append(len(model.slots) > len(model.active()))

        def teardown(self):
            network = self.stores[0].transact(self.name, lambda cached: None)[0].id
            for number, ending in enumerate(self.model.endings):
                whole, _ = History(opened).round(network, number)
                sent = list(self.model.rounds[number].values())
                assert (whole["closed_by"], whole["expected"]) == ending
                assert whole["truth"]["histogram"] == [sent.count(0), sent.count(1)]
                endings.add(ending[0])
            self.stores[0].delete(self.name)

    run_state_machine_as_test(Machine, settings=settings(max_examples=50, stateful_step_count=50))
    assert endings == {"complete", "deadline"}
    assert any(absences)


def test_a_failed_transaction_leaves_nothing(opened):
    store = Store(opened)
    store.create("n", Settings(devices=1))

    def fail(cached):
        cached.state.join(["a"], 0)
        raise OSError

    with pytest.raises(OSError):  # noqa: PT011
        store.transact("n", fail)
    assert store.transact("n", lambda cached: None)[0].state.roster.slots == {}


def test_a_report_takes_the_same_statements_in_any_network(opened):
    store, statements, counts = Store(opened), [], []
    sa.event.listen(opened.engine, "before_cursor_execute", lambda *a: statements.append(a[2:4]))
    for size in (2, 2000):
        store.create(f"n{size}", Settings(devices=size))
        store.transact(f"n{size}", lambda c, n=size: c.state.join(list(map(str, range(n))), 0))
        statements.clear()
        store.transact(
            f"n{size}", lambda c: c.state.report(0, parse(b'{"device":"0","index":0}'), 0)
        )
        counts.append([(text, len(parameters)) for text, parameters in statements])
    assert counts[0] == counts[1]
    assert len(counts[0]) <= 3


@pytest.mark.slow
def test_a_postgres_without_an_encoding_works():
    options = "TEMPLATE template0 ENCODING 'SQL_ASCII' LOCALE 'C'"
    with new_postgres(options) as address, contextlib.closing(open_database(address)) as database:
        Store(database).create("n", Settings())
        assert [row.name for row in Store(database).overview()] == ["n"]


def test_the_migrations_build_the_schema(opened):
    with opened.connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection), schema.metadata) == []


def test_rounds_that_close_in_one_transaction_learn_from_each_other(opened):
    store, history, found = Store(opened), History(opened), []

    def play(rounds, cached):
        cached.state.join(["a"], 0)
        for round in rounds:
            cached.state.report(round, parse(b'{"device":"a","index":2}'), 1)
            cached.state.close_if_due(1)

    for name, groups in {"together": [[0, 1, 2]], "apart": [[0], [1], [2]]}.items():
        store.create(name, Settings(devices=1, bins=4, snr_db=0, seed=1, detector="bayes"))
        for rounds in groups:
            network = store.transact(name, functools.partial(play, rounds))[0].id
        last, prior = history.round(network, 2)
        found.append((last, prior.tolist(), history.totals(network)))
    assert found[0] == found[1]
    assert len(set(prior)) > 1


def test_a_purge_without_time_keeps_the_network_for_the_next(opened):
    store = Store(opened)
    store.create("n", Settings(devices=1))
    store.transact("n", lambda cached: cached.state.join(["a"], 0))
    network = store.delete("n")
    for seconds, left in ((0, ["a"]), (60, [])):
        store.purge(network, seconds)
        assert History(opened).members(network, "", 9) == left
        assert len(store.overview()) == len(left)


def test_sqlite_takes_no_change_to_a_network_that_is_deleted_meanwhile():
    with contextlib.closing(open_database("sqlite://")) as database:
        store = Store(database)
        store.create("n", Settings(devices=1))
        with pytest.raises(UnknownNetworkError):
            store.transact("n", lambda cached: (cached.state.join(["a"], 0), store.delete("n")))
        assert History(database).members(store.overview()[0].id, "", 9) == []
