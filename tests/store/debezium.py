"""A PostgreSQL server and Debezium's embedded engine, on loopback. See .ci/debezium/install."""

import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

JARS = Path(sys.prefix) / "debezium"
_PATIENCE = 120  # seconds


class Postgres:
    def __init__(self, folder):
        self.folder = folder
        debian = sorted(map(str, Path("/usr/lib/postgresql").glob("*/bin")), reverse=True)
        self._path = os.pathsep.join([*debian, os.environ["PATH"]])
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]

    def run(self, program, *arguments, text=None):
        user = "postgres" if os.geteuid() == 0 else None  # the server refuses to run as root
        if user:
            shutil.chown(self.folder, user)
        command = [shutil.which(program, path=self._path), *map(str, arguments)]
        options = {"user": user, "cwd": self.folder, "input": text, "text": True}
        return subprocess.run(command, check=True, stdout=subprocess.PIPE, **options).stdout

    def sql(self, script):
        address = ("-h", "127.0.0.1", "-p", self.port, "-U", "postgres")
        return self.run("psql", *address, "-qAtX", "-v", "ON_ERROR_STOP=1", text=script)

    def rows(self, table):
        lines = self.sql(f"SELECT lat, lon FROM {table}").split()
        return [[float(value) for value in line.split("|")] for line in lines]


@contextmanager
def postgres():
    with tempfile.TemporaryDirectory() as folder:
        server = Postgres(folder)
        server.run("initdb", "-D", "data", "-U", "postgres", "--auth=trust", "--no-sync")
        settings = (
            f"-p {server.port} -c listen_addresses=127.0.0.1 -c unix_socket_directories= "
            "-c wal_level=logical -c fsync=off"
        )
        server.run("pg_ctl", "start", "-D", "data", "-l", "log", "-o", settings)
        try:
            yield server
        finally:
            server.run("pg_ctl", "stop", "-D", "data", "-m", "immediate")


class Connector:
    """Appends events to `events.jsonl`. It is always killed, as a crash would."""

    def __init__(self, server, folder, **settings):
        self._events, self._log = folder / "events.jsonl", folder / "debezium.log"
        self._settings = {
            "name": "test",
            "connector.class": "io.debezium.connector.postgresql.PostgresConnector",
            "offset.storage.file.filename": folder / "offsets",
            "offset.flush.interval.ms": 0,
            "poll.interval.ms": 50,
            "topic.prefix": "test",
            "plugin.name": "pgoutput",
            "database.hostname": "127.0.0.1",
            "database.port": server.port,
            "database.user": "postgres",
            "database.password": "unused",
            "database.dbname": "postgres",
            **{name.replace("_", "."): value for name, value in settings.items()},
        }

    @contextmanager
    def running(self, **changes):
        settings = {**self._settings, **{k.replace("_", "."): v for k, v in changes.items()}}
        command = ["java", "-XX:TieredStopAtLevel=1", "-cp", f"{JARS}:{JARS}/*", "Capture"]
        with self._events.open("ab") as events, self._log.open("ab") as log:
            self._process = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=events, stderr=log
            )
        try:
            with self._process.stdin as properties:
                properties.write("".join(f"{k}={v}\n" for k, v in settings.items()).encode())
            yield
        finally:
            self._process.kill()
            self._process.wait()

    def lines(self, table):
        whole = self._events.read_text().split("\n")[:-1]
        return [line for line in whole if json.loads(line)["payload"]["source"]["table"] == table]

    def wait_for(self, table, count):
        deadline = time.monotonic() + _PATIENCE
        while len(self.lines(table)) < count:
            assert self._process.poll() is None, self._log.read_text()
            assert time.monotonic() < deadline, f"{table} has fewer than {count} events"
            time.sleep(0.2)
