"""Several daemons, each in a sandbox of its own, on one database and with one shared directory."""

import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

from support.postgres import Cable
from support.sandbox import Sandbox, eventually


class Node(Sandbox):
    def __init__(self, fleet, name):
        (fleet.directory / name).mkdir()
        super().__init__(fleet.directory / name)
        self.fleet, self.name = fleet, name
        self.env["ZORA_DATABASE_URL"] = fleet.url

    def configure(self, *providers, fleet=None, **sections):
        own = {
            "node": self.name,
            "shared_dirs": [str(self.fleet.shared)],
            "lease": self.fleet.lease,
        }
        return super().configure(*providers, fleet=own | (fleet or {}), **sections)

    def on_a_cable(self):
        self.cable = self.fleet.closing(Cable(self.fleet.postgres.port))
        url = self.fleet.postgres.url(self.fleet.database, self.cable.port)
        self.env["ZORA_DATABASE_URL"] = url
        return self

    def freeze(self):
        self.daemon.send_signal(signal.SIGSTOP)

    def thaw(self):
        self.daemon.send_signal(signal.SIGCONT)

    def submit_shared(self, task="Do the work.", **options):
        return self.client.submit(task, cwd=self.fleet.shared, **options)

    def begin_shared(self, task="Do the work.", **options):
        """With an environment, so that it begins on this node."""
        return self.submit_shared(task, env={"PATH": self.env["PATH"]}, **options)

    def sql(self, query, *parameters):
        return self.fleet.postgres.sql(self.fleet.database, query, *parameters)

    def sees(self, other):
        return next(node for node in self.client.nodes() if node.name == other.name)

    def await_seeing(self, other, status):
        return eventually(lambda: self.sees(other).status == status)


class Fleet:
    def __init__(self, directory, postgres, lease=30):
        self.directory, self.postgres, self.lease = directory, postgres, lease
        self.database = postgres.new_database()
        self.url = postgres.url(self.database)
        self.shared = directory / "shared"
        self.shared.mkdir()
        self._open = ExitStack()

    def node(self, name):
        return self.closing(Node(self, name))

    def start(self, names, *providers, **settings):
        """Each of `names` is a letter, and they all have one config."""
        return self.start_together(*(self.node(n).configure(*providers, **settings) for n in names))

    def start_together(self, *nodes):
        with ThreadPoolExecutor(len(nodes)) as pool:
            list(pool.map(Node.start, nodes))
        return nodes

    def steps_taken(self):
        path = self.shared / "steps.txt"
        return [int(step) for step in path.read_text().split()] if path.exists() else []

    def closing(self, part):
        return self._open.enter_context(closing(part))

    def close(self):
        self._open.close()
