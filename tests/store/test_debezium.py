"""What a real Debezium sends for a real PostgreSQL. Run with `make test-debezium`."""

from types import SimpleNamespace

import pytest

from spark_coreset import CoresetError
from tests.store.batches import sketch_of
from tests.store.debezium import JARS, Connector, postgres

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not JARS.is_dir(), reason="needs .ci/debezium/install"),
]

KEYED = "id int PRIMARY KEY, lat float8, lon float8"
TABLES = {
    "rides": "id int PRIMARY KEY, lat numeric(9, 6), lon float8",
    "pings": "lat float8, lon float8",
    **dict.fromkeys(["signalled", "truncated", "key_only"], KEYED),
    "signals": "id text PRIMARY KEY, type text, data text",
}
FILL = "INSERT INTO {} SELECT n, sin(n), cos(n) FROM generate_series(1, 20) n;"
CHANGES = """
    COPY pings FROM STDIN CSV;\n{twins}\\.
    COPY rides FROM STDIN CSV;\n{keyed}\\.
    UPDATE rides SET lat = lat + 1 WHERE id <= 3;
    UPDATE rides SET id = 99 WHERE id = 4;
    DELETE FROM rides WHERE id IN (1, 5);
    TRUNCATE truncated;
    INSERT INTO truncated VALUES (1, 50, 50);
    DELETE FROM key_only WHERE id = 1;
""".format(
    twins="".join(f"{n % 2},1\n" for n in range(10)),
    keyed="".join(f"{n},{n % 2},1\n" for n in range(21, 31)),
)
SIGNAL = """INSERT INTO signals
    VALUES ('1', 'execute-snapshot', '{"data-collections": ["public.signalled"]}')"""
SNAPSHOT, STREAMED = 20, 17  # events for `rides`


@pytest.fixture(scope="module")
def captured(tmp_path_factory):
    """A snapshot and changes; the changes again, as after a crash; and then a second snapshot."""
    with postgres() as server:
        for name, columns in TABLES.items():
            server.sql(f"CREATE TABLE {name} ({columns})")
            if name != "key_only":
                server.sql(f"ALTER TABLE {name} REPLICA IDENTITY FULL")
            if "id int" in columns:
                server.sql(FILL.format(name))
        server.sql("CREATE PUBLICATION dbz_publication FOR ALL TABLES")
        server.sql("SELECT pg_create_logical_replication_slot('lagging', 'pgoutput')")
        folder = tmp_path_factory.mktemp("debezium")
        connector = Connector(server, folder, decimal_handling_mode="string")

        with connector.running(signal_data_collection="public.signals"):
            connector.wait_for("truncated", SNAPSHOT)
            server.sql(CHANGES + SIGNAL)
            connector.wait_for("signalled", 2 * SNAPSHOT)
        first = {name: connector.lines(name) for name in TABLES}

        (folder / "offsets").unlink()
        with connector.running(
            slot_name="lagging", snapshot_mode="no_data", skipped_operations="none"
        ):
            connector.wait_for("key_only", SNAPSHOT + 2)
        replayed = {name: connector.lines(name) for name in TABLES}
        assert len(replayed["rides"]) == SNAPSHOT + 2 * STREAMED

        (folder / "offsets").unlink(missing_ok=True)
        rows = {name: server.rows(name) for name in TABLES if name != "signals"}
        with connector.running(slot_name="fresh"):
            connector.wait_for("rides", len(replayed["rides"]) + len(rows["rides"]))
        return SimpleNamespace(
            first=first, replayed=replayed, all=connector.lines("rides"), rows=rows
        )


@pytest.fixture
def apply(spark, store):
    from spark_coreset import changes_from_feed

    def frame(lines):
        return spark.createDataFrame([(line,) for line in lines], "value string").coalesce(1)

    def apply(lines, batch_id="batch", earlier=None, **options):
        options["earlier"] = earlier and frame(earlier)
        changes = changes_from_feed(frame(lines), "debezium", ["lat", "lon"], **options)
        store.apply(changes, batch_id, op="_change_type", handle_invalid="skip")
        return store.sketch()

    return apply


def test_a_replay_within_a_batch(captured, apply):
    sketch = apply(captured.replayed["rides"], schema="lat double, lon double")
    assert sketch == sketch_of(captured.rows["rides"])


def test_a_replay_in_the_next_batch(captured, apply):
    first, second = captured.replayed["rides"][:30], captured.replayed["rides"][30:]
    apply(first)
    assert apply(second, "next", earlier=first, key="id") == sketch_of(captured.rows["rides"])


def test_a_copy_into_a_table_with_no_key(captured, apply):
    with pytest.raises(CoresetError, match="rows of one COPY"):
        apply(captured.replayed["pings"])
    assert apply(captured.first["pings"]) == sketch_of(captured.rows["pings"])


def test_snapshots_that_send_live_rows_again(captured, apply):
    with pytest.raises(CoresetError, match="Build a new store from the last snapshot"):
        apply(captured.all)
    with pytest.raises(CoresetError, match="drop_incremental=True"):
        apply(captured.first["signalled"])
    sketch = apply(captured.first["signalled"], drop_incremental=True)
    assert sketch == sketch_of(captured.rows["signalled"])


def test_a_delete_with_only_its_key(captured, apply):
    with pytest.raises(CoresetError, match="REPLICA IDENTITY FULL"):
        apply(captured.first["key_only"])


def test_a_truncate_is_refused_if_it_is_sent_or_shows(captured, apply):
    with pytest.raises(CoresetError, match="has a truncate"):
        apply(captured.replayed["truncated"])
    with pytest.raises(CoresetError, match=r"skipped\.operations=none"):
        apply(captured.first["truncated"], key="id")
