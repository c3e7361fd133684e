"""What the shell is offered for a job or a provider. With no daemon, that is nothing."""

from contextlib import suppress

import click
from click.shell_completion import CompletionItem

from zora_py.client import Client
from zora_py.core.errors import ZoraError
from zora_py.core.text import one_line


def job_ids(_context: click.Context, _param: click.Parameter, typed: str) -> list[CompletionItem]:
    tasks = {"last": "The newest job"}
    with suppress(ZoraError):
        tasks |= {job.id: job.task for job in Client().jobs(limit=20).items}
    return [
        CompletionItem(job_id, help="".join(filter(str.isprintable, one_line(task, 60))))
        for job_id, task in tasks.items()
        if job_id.startswith(typed)
    ]


def provider_names(_context: click.Context, _param: click.Parameter, typed: str) -> list[str]:
    with suppress(ZoraError):
        return [each.name for each in Client().providers() if each.name.startswith(typed)]
    return []
