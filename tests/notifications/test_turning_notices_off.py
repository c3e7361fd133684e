import pytest

from zora_py.config.settings import Config
from zora_py.notifications.notices import Notice, is_wanted

EVENTS = {"done", "failed", "handoff", "approval", "waiting", "auth"}


@pytest.mark.parametrize(
    ("key", "silenced"),
    [
        ("notifications.enabled", EVENTS),
        ("notifications.on_task_complete", {"done"}),
        ("notifications.on_error", {"failed"}),
        ("notifications.on_failover", {"handoff"}),
        ("failover.notify_on_failover", {"handoff"}),
        ("notifications.on_approval", {"approval"}),
        ("steering.notify_on_flag", {"approval"}),
        ("notifications.on_all_providers_down", {"waiting"}),
        ("notifications.on_auth_expiry", {"auth"}),
    ],
)
def test_a_switch_turns_off_its_own_notices(key, silenced):
    section, name = key.split(".")
    settings = Config.model_fields[section].annotation(**{name: False})
    config = Config.model_construct(**{section: settings})

    assert {event for event in EVENTS if not is_wanted(Notice(event, "", ""), config)} == silenced
