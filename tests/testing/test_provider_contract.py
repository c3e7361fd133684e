"""The contract kit on every built-in model provider, and on providers broken on purpose."""

import secrets
import subprocess
import sys
from contextlib import aclosing, contextmanager
from dataclasses import replace
from types import SimpleNamespace
from typing import ClassVar

import pytest

from support.sandbox import REPOSITORY
from zora_py.adapters.base import BaseProvider
from zora_py.adapters.models.local.provider import LocalProvider
from zora_py.adapters.models.provider import ModelProvider
from zora_py.config.providers.catalog import Catalog
from zora_py.core.events import Done, TextDelta, ToolStart
from zora_py.core.failure import Failure, FailureKind
from zora_py.core.messages import Text, ToolCall
from zora_py.core.provider import AuthStatus, QuotaStatus
from zora_py.testing import FakeVendor, Subject, contract_tests
from zora_py.testing.contract.bench import NotApplicable
from zora_py.testing.contract.runner import CHECKS, run_check

VENDORS = [name for name, spec in Catalog().items() if spec.adapter == "http"]
ONE_FOR_EACH_PROTOCOL = ["openai", "anthropic", "gemini", "bedrock", "ollama", "mistral"]


class Local(Subject):
    """The local provider, with a fake vendor where it would start llama.cpp's server."""

    def entry(self, backend, directory):
        (directory / "model.gguf").touch()
        return {"model_path": "model.gguf", "endpoint": backend.url}

    def backend(self, directory):
        return FakeVendor("openai-chat")


class WithoutServer(LocalProvider):
    async def _start(self):
        self._address = self.config.endpoint


test_each_protocol = contract_tests(*ONE_FOR_EACH_PROTOCOL)
test_every_other_vendor = pytest.mark.heavy(
    contract_tests(*(name for name in VENDORS if name not in ONE_FOR_EACH_PROTOCOL))
)
NO_KEY = "it makes its own key for its own server"
test_the_local_model = pytest.mark.heavy(
    contract_tests(
        Local("local", provider=WithoutServer, skip={"auth_errors_update_status": NO_KEY})
    )
)


class Oracle(BaseProvider):
    """A new kind of provider: `execute` alone, in front of something that is no HTTP server."""

    async def execute(self, task):
        said = OracleSubject.backends[self.config.endpoint].script[0].text
        for word in said.split(" "):
            yield TextDelta(word)
        yield Done(said)


class OracleSubject(Subject):
    backends: ClassVar = {}

    @contextmanager
    def backend(self, directory):
        url = f"http://oracle.invalid/{directory.name}"
        self.backends[url] = SimpleNamespace(url=url, script=[], requests=[], illegal=[])
        yield self.backends[url]


async def test_the_caller_supplies_the_provider_its_backend_and_the_reasons_to_skip(tmp_path):
    skip = {"native_blocks_round_trip": "An oracle signs nothing."}
    subject = OracleSubject(f"{__name__}:Oracle", skip=skip)

    async def check(name):
        (tmp_path / name).mkdir()
        await run_check(subject, name, tmp_path / name)

    await check("abort_of_an_unknown_job_is_harmless")
    with pytest.raises(AssertionError, match="the text streams"):  # it loses the spaces
        await check("text_arrives_in_pieces")
    with pytest.raises(NotApplicable, match="signs nothing"):
        await check("native_blocks_round_trip")
    with pytest.raises(NotApplicable, match="no list_models"):
        await check("models_are_listed")


def rewriting(rewrite):
    """A provider whose every event is replaced by what `rewrite` gives, past the base's guard."""

    class Broken(ModelProvider):
        pass

    async def execute(self, task):
        async with aclosing(ModelProvider.execute(self, task)) as events:
            async for event in events:
                for replacement in rewrite(event):
                    yield replacement

    Broken.execute = execute
    return Broken


def overriding(**methods):
    return type("Broken", (ModelProvider,), methods)


def answering(value):
    async def method(self, *_):
        return value

    return method


def asking(change):
    def request(self, *arguments):
        return change(self, ModelProvider.request(self, *arguments))

    return overriding(request=request)


def without(kind):
    return rewriting(lambda event: [] if isinstance(event, kind) else [event])


def raising(event):
    if isinstance(event, Failure):
        raise ConnectionError(event.message)
    return [event]


def remembering(provider, request):
    provider.heard = [*getattr(provider, "heard", []), *request.history]
    return replace(request, history=provider.heard)


def unsigned(_provider, request):
    history = [
        replace(message, parts=message.calls or message.parts)
        if hasattr(message, "parts")
        else message
        for message in request.history
    ]
    return replace(request, history=history)


def shuffled(_provider, request):
    return replace(request, system=secrets.token_hex())


async def abort_everything(self, _job_id):
    await ModelProvider.abort(self, "job")


def ignore_rank(self, config, services):
    ModelProvider.__init__(self, config.model_copy(update={"rank": 1}), services)


def drop_the_key(self, config, services):
    ModelProvider.__init__(self, config.model_copy(update={"api_key_env": None}), services)


BROKEN = [
    ("config_becomes_properties", overriding(__init__=ignore_rank)),
    ("disabled_is_unavailable", overriding(is_available=answering(True))),
    ("only_declared_auth_kinds_are_accepted", overriding(__init__=drop_the_key)),
    ("models_are_listed", overriding(list_models=answering([]))),
    ("auth_errors_update_status", overriding(check_auth=answering(AuthStatus(valid=True)))),
    ("quota_errors_update_status", overriding(get_quota_status=answering(QuotaStatus()))),
    ("one_final_event_comes_last", without(Done)),
    ("one_final_event_comes_last", rewriting(lambda event: [event, event])),
    ("one_final_event_comes_last", rewriting(lambda event: [event, Text("More.")])),
    ("text_arrives_in_pieces", without(TextDelta)),
    ("abort_before_the_reply_ends_it", overriding(abort=answering(None))),
    ("abort_during_the_reply_fires_no_call", overriding(abort=answering(None))),
    ("abort_of_an_unknown_job_is_harmless", overriding(abort=abort_everything)),
    ("empty_input_is_refused", rewriting(lambda e: [Done("Hi.") if isinstance(e, Failure) else e])),
    ("network_faults_become_error_events", rewriting(raising)),
    (
        "network_faults_become_error_events",
        rewriting(lambda e: [Done("") if getattr(e, "kind", 0) is FailureKind.OVERLOADED else e]),
    ),
    ("concurrent_jobs_share_nothing", asking(remembering)),
    ("a_call_comes_after_its_start_notice", without(ToolStart)),
    (
        "tool_calls_are_whole_and_come_once",
        rewriting(lambda e: [e] * (1 + isinstance(e, ToolCall))),
    ),
    ("results_append_and_the_history_streams_again", asking(shuffled)),
    ("native_blocks_round_trip", asking(unsigned)),
    (
        "system_prompt_and_a_long_conversation_reach_the_vendor",
        asking(lambda _, request: replace(request, system="")),
    ),
    (
        "system_prompt_and_a_long_conversation_reach_the_vendor",
        asking(lambda _, request: replace(request, history=request.history[-21:])),
    ),
    ("tools_on_a_model_without_them_fail_fast", overriding(supports_tools=True)),
]


@pytest.mark.parametrize(("check", "provider"), BROKEN)
async def test_the_kit_fails_a_broken_provider(check, provider, tmp_path):
    with pytest.raises(AssertionError, match="Broken promise"):
        await run_check(Subject("anthropic", provider=provider), check, tmp_path)


async def test_the_kit_fails_a_broken_spec(tmp_path):
    template = (REPOSITORY / "providers/_template.toml").read_text()
    (tmp_path / "specs").mkdir()
    (tmp_path / "specs/acme.toml").write_text(template.replace("16_000 }", "999_000 }"))

    with pytest.raises(AssertionError, match="cap fits in its window"):
        await run_check(Subject("acme", specs=tmp_path / "specs"), "spec_is_well_formed", tmp_path)


def test_every_check_has_been_seen_to_fail():
    assert {check for check, _ in BROKEN} | {"spec_is_well_formed"} == set(CHECKS)


def test_a_skip_must_name_a_check():
    with pytest.raises(ValueError, match='Did you mean "models_are_listed"'):
        contract_tests(Subject("openai", skip={"models_listed": "It has none."}))


@pytest.mark.heavy
def test_another_package_checks_the_template_with_one_line(tmp_path):
    (tmp_path / "specs").mkdir()
    (tmp_path / "specs/acme.toml").write_text((REPOSITORY / "providers/_template.toml").read_text())
    (tmp_path / "test_acme.py").write_text(
        "from pathlib import Path\n"
        "from zora_py.testing import Subject, contract_tests\n"
        'test_acme = contract_tests(Subject("acme", specs=Path("specs")))\n'
    )
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:asyncio"]

    done = subprocess.run(command, cwd=tmp_path, env={}, capture_output=True, text=True)

    assert f"{len(CHECKS)} passed" in done.stdout


@pytest.mark.heavy
def test_the_kit_is_imported_without_pytest_or_a_cloud_library():
    code = "import sys, zora_py.testing; print({'pytest', 'botocore', 'pypdf'} & set(sys.modules))"

    assert subprocess.check_output([sys.executable, "-c", code], env={}, text=True) == "set()\n"
