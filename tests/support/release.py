"""What a release promises: its public surface, and that its database stays readable.

PYTHONPATH=tests .venv/bin/python -m support.release surface    # after adding to the surface
PYTHONPATH=tests .venv/bin/python -m support.release database   # after adding a migration
PYTHONPATH=tests .venv/bin/python -m support.release fleet      # after adding one of a fleet's
"""

import asyncio
import dataclasses
import inspect
import json
import shutil
import sqlite3
import sys
import tempfile
import threading
from contextlib import closing
from pathlib import Path
from typing import get_args

import click
from pydantic import BaseModel

import zora_py
import zora_py.testing
from support.postgres import Postgres
from support.sandbox import REPOSITORY, Sandbox, eventually, provider
from zora_py.cli.main import zora as command_line
from zora_py.config.fleet import FleetSettings
from zora_py.config.policy import Policy
from zora_py.config.providers.catalog import Catalog
from zora_py.config.providers.spec import VendorSpec
from zora_py.config.providers.traits import Traits
from zora_py.config.routines import Routine
from zora_py.config.settings import Config
from zora_py.core.events import EVENT_TYPES
from zora_py.gateway import routes as gateway
from zora_py.server.routes.bodies import JobBody
from zora_py.store.postgres.migrations import MIGRATIONS as FLEET_MIGRATIONS
from zora_py.store.sqlite.migrations import MIGRATIONS
from zora_py.testing import Call, FakeVendor, Refuse, Say
from zora_py.tools.toolbox import TOOLS

RELEASED = REPOSITORY / "tests" / "released"
SURFACE = RELEASED / "surface.txt"
FLAG_FORGETTING = {"actions": {"always_flag": ["forget_memory"]}}


def surface(sandbox):
    """One line for each name that a program could depend on."""
    with sandbox.http() as http:
        paths = http.get("/api/openapi.json").json()["paths"]
    files = {
        "config": Config,
        "policy": Policy,
        "routine": Routine,
        "spec": VendorSpec,
        "job": JobBody,
    }
    return {
        *(line for package in (zora_py, zora_py.testing) for line in _python_names(package)),
        *_commands(command_line, "zora"),
        *(f"route {method.upper()} {path}" for path in paths for method in paths[path]),
        *(f"route {route}" for route in gateway.Route),
        *(f"route GET {path}" for path in gateway.LIVENESS),
        *(line for name, model in files.items() for line in _keys(model, name)),
        *(f"type {name}" for name in Catalog()),
        *(f"event {name}" for name in EVENT_TYPES),
        *(line for name, tool in TOOLS.items() for line in _keys(tool, f"tool {name}")),
    }


def _python_names(package):
    for name in package.__all__:
        value, full_name = getattr(package, name), f"python {package.__name__}.{name}"
        yield full_name
        if not inspect.isclass(value):
            continue
        if dataclasses.is_dataclass(value):
            yield from (f"{full_name}.{field.name}" for field in dataclasses.fields(value))
        for method, function in vars(value).items():
            is_constructor = method == "__init__" and not dataclasses.is_dataclass(value)
            is_ours = inspect.isfunction(function) and function.__module__.startswith("zora_py")
            if is_ours and (is_constructor or not method.startswith("_")):
                parameters = inspect.signature(function).parameters
                yield from (f"{full_name}.{method}({each})" for each in parameters)


def _commands(command, name):
    yield f"command {name}"
    options = (each for each in command.params if isinstance(each, click.Option))
    yield from (f"command {name} {flag}" for o in options for flag in (*o.opts, *o.secondary_opts))
    if isinstance(command, click.Group):
        context = click.Context(command)
        for child in command.list_commands(context):
            yield from _commands(command.get_command(context, child), f"{name} {child}")


def _keys(model, prefix):
    variants = [model]
    for variant in variants:
        variants += [] if variant is Traits else variant.__subclasses__()
        for name, field in variant.model_fields.items():
            if not field.exclude:
                yield f"{prefix} {field.alias or name}"
                for inner in _models_in(field.annotation):
                    yield from _keys(inner, f"{prefix} {name}")


def _models_in(annotation):
    if inspect.isclass(annotation) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models_in(argument)


def everything_in(sandbox):
    """All that the API shows of what is stored."""
    with sandbox.http() as http:
        jobs = http.get("/api/jobs").json()["items"]
        return {
            "jobs": jobs,
            "handoffs": [http.get(f"/api/jobs/{job['id']}/handoffs").json() for job in jobs],
            "events": [
                [entry.to_json() for entry in sandbox.client.events(job["id"], follow=False)]
                for job in jobs
            ],
            "memory": http.get("/api/memory").json(),
            "usage": http.get("/api/usage").json(),
        }


def holds(now, then):
    """Whether all that was there still is. Fields may be added, and lists may have grown."""
    if isinstance(then, dict):
        return all(key in now and holds(now[key], value) for key, value in then.items())
    if isinstance(then, list):
        return len(now) >= len(then) and all(map(holds, now, then))
    return now == then


def _model_that_leaves_a_job_in_every_status(request):
    task = request.user_texts[0].split()[0]
    if not request.results:
        return Say("Noting.", [Call("save_memory", {"text": f"Note of {task}"})], thinking="Hmm.")
    return {
        "done": Say("Finished, café."),
        "failed": Refuse("content_filter"),
        "needs_approval": Say(calls=[Call("forget_memory", {"id": 1})]),
    }.get(task, Say("Half of", gate=threading.Event()))


def write_database(sandbox):
    with (
        FakeVendor("openai-chat", [Refuse("quota", 7200)]) as spent,
        FakeVendor("anthropic", _model_that_leaves_a_job_in_every_status) as model,
    ):
        client = sandbox.start(
            provider("first", spent, cost_tier="free"),
            provider("second", model, prices={"input": 1, "output": 5}),
            agent={"max_parallel_jobs": 1},
            policy=FLAG_FORGETTING,
        )
        (sandbox.work / "notes.txt").write_text("Attached words")

        def reach(status, task=None, **options):
            return sandbox.await_status(client.submit(task or status, cwd="/", **options), status)

        done = reach("done")
        reach("failed")
        reach("needs_approval")
        reach("waiting", max_cost_tier="free")
        client.cancel(reach("running", "cancelled").id)
        eventually(lambda: not model.open_streams)
        running = reach("running")
        eventually(lambda: sandbox.events(running, "tool_result"))
        reach("queued", continue_from=done.id, attachments=[sandbox.work / "notes.txt"])
        expected = everything_in(sandbox)
        sandbox.kill()

    name = f"schema-{len(MIGRATIONS)}"
    (RELEASED / f"{name}.json").write_text(json.dumps(expected, ensure_ascii=False) + "\n")
    with closing(sqlite3.connect(sandbox.home.database)) as database:
        # This fails if the file is there: a released database is never written again.
        database.execute("VACUUM INTO ?", [str(RELEASED / f"{name}.db")])


def write_fleet_database(sandbox):
    """The newest SQLite database, once it has joined a fleet. DBOS's own tables are left out."""
    from zora_py.fleet.joining import make_ready, move_in

    sandbox.home.create()
    shutil.copy(RELEASED / f"schema-{len(MIGRATIONS)}.db", sandbox.home.database)
    with closing(Postgres()) as postgres:
        database, settings = postgres.new_database(), FleetSettings(node="old")
        for step in (make_ready, move_in):
            asyncio.run(step(postgres.url(database), settings, sandbox.home))
        options = ("--schema=zora", "--inserts", "--no-owner")
        lines = postgres.dump(database, *options).decode().splitlines()
    with (RELEASED / f"fleet-{len(FLEET_MIGRATIONS)}.sql").open("x") as file:
        file.writelines(f"{line}\n" for line in lines if line and not line.startswith(("--", "\\")))


def write_surface(sandbox):
    """Lines are only ever added."""
    sandbox.start({"name": "a", "type": "openai", "endpoint": "http://127.0.0.1:1"})
    promised = SURFACE.read_text().splitlines() if SURFACE.exists() else []
    SURFACE.write_text("\n".join(sorted({*promised, *surface(sandbox)})) + "\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, closing(Sandbox(Path(folder))) as sandbox:
        writers = {
            "surface": write_surface,
            "database": write_database,
            "fleet": write_fleet_database,
        }
        writers[sys.argv[1]](sandbox)
