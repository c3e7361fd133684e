"""A PostgreSQL server of the tests' own, in a folder of its own, on loopback."""

import os
import pwd
import secrets
import select
import shutil
import signal
import socket
import subprocess
import tempfile
import threading
from contextlib import suppress
from pathlib import Path

import psutil
import psycopg

from support.sandbox import eventually, free_port

PASSWORD = "made-up-database-password-7f3a"


def find_programs():
    """Debian keeps them off PATH."""
    found = [*sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb")), shutil.which("initdb")]
    return next((Path(each).resolve().parent for each in found if each), None)


class Postgres:
    """Unless it `is_durable` it skips the syncs, which only a loss of power would show."""

    def __init__(self, *, is_durable=False):
        self.port = free_port()
        self._programs = find_programs()
        self._folder = Path(tempfile.mkdtemp(prefix="zora-postgres-"))
        self._settings = {
            "listen_addresses": "127.0.0.1",
            "port": self.port,
            "unix_socket_directories": "",
            "fsync": "on" if is_durable else "off",
            "shared_buffers": "32MB",
        }
        self._as_its_user = {"env": {"LANG": "C.UTF-8"}, "cwd": self._folder}
        (self._folder / "password").write_text(PASSWORD)
        self._prefix = self._stop_being_root() if os.geteuid() == 0 else []
        options = ["-Ddata", "-Uzora", "-EUTF8", "-Apassword", "--pwfile=password", "--no-sync"]
        subprocess.run(
            [*self._prefix, self._programs / "initdb", *options],
            check=True,
            capture_output=True,
            **self._as_its_user,
        )
        self.start()

    def start(self):
        settings = [f"--{name}={value}" for name, value in self._settings.items()]
        with (self._folder / "log").open("a") as log:
            self._server = subprocess.Popen(
                [*self._prefix, self._programs / "postgres", "-D", "data", *settings],
                stderr=log,
                **self._as_its_user,
            )
        eventually(self._answers, timeout=60)

    def crash(self):
        """With no checkpoint, so that it has to recover from its log."""
        children = psutil.Process(self._server.pid).children()
        self._server.send_signal(signal.SIGQUIT)
        self._server.wait()
        psutil.wait_procs(children, timeout=10)

    def url(self, database="postgres", port=None):
        return f"postgresql://zora:{PASSWORD}@127.0.0.1:{port or self.port}/{database}"

    def new_database(self):
        name = f"fleet_{secrets.token_hex(4)}"
        self.sql("postgres", f"CREATE DATABASE {name}")
        return name

    def sql(self, database, query, *parameters):
        with psycopg.connect(self.url(database), autocommit=True) as connection:
            connection.execute("SET search_path = zora")
            cursor = connection.execute(query, parameters or None)
            return cursor.fetchall() if cursor.description else []

    def dump(self, database, *options):
        command = [self._programs / "pg_dump", *options, self.url(database)]
        return subprocess.run(command, check=True, capture_output=True, env={}).stdout

    def log(self):
        return (self._folder / "log").read_text()

    def close(self):
        if self._server.poll() is None:
            self.crash()
        shutil.rmtree(self._folder)

    def _stop_being_root(self):
        """It refuses to run as root. In the benchmark's namespace there is no other user yet."""
        nobody = pwd.getpwnam("nobody")
        try:
            os.chown(self._folder, nobody.pw_uid, nobody.pw_gid)
        except OSError:
            return [shutil.which("unshare"), "--map-user=1", "--map-group=1"]
        self._as_its_user |= {"user": nobody.pw_uid, "group": nobody.pw_gid}
        return []

    def _answers(self):
        assert self._server.poll() is None, self.log()
        with suppress(psycopg.OperationalError):
            return self.sql("postgres", "SELECT 1")


class Cable:
    """One node's way to the database. While it is cut, nothing passes and nobody is told."""

    def __init__(self, target_port):
        self._target = ("127.0.0.1", target_port)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self._is_whole = threading.Event()
        self._is_whole.set()
        self._swallowed = None
        threading.Thread(target=self._accept, daemon=True).start()

    def cut(self):
        self._is_whole.clear()

    def mend(self):
        self._is_whole.set()

    def lose_the_reply_to(self, *sequence):
        """Once, on the first connection that sends each of these in turn."""
        self._swallowed = sequence

    @property
    def has_lost_it(self):
        return self._swallowed is None

    def close(self):
        self.mend()
        with suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                near, _ = self._listener.accept()
                threading.Thread(target=self._carry, args=(near,), daemon=True).start()

    def _carry(self, near):
        with suppress(OSError), near, socket.create_connection(self._target) as far:
            for end in (near, far):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            seen = 0
            while True:
                for end in select.select([near, far], [], [])[0]:
                    self._is_whole.wait()
                    if not (data := end.recv(65536)):
                        return
                    (far if end is near else near).sendall(data)
                    if end is near and (wanted := self._swallowed):
                        seen += wanted[seen] in data
                        if seen == len(wanted):
                            select.select([far], [], [], 1)
                            self._swallowed = None
                            return
