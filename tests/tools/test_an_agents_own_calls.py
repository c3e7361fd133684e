"""What an ACP agent is answered when it asks to use a tool of its own."""

import pytest

from support.repositories import plant
from zora_py.core.messages import ToolCall

DENIED = {"filesystem": {"denied_paths": ["app/secret"]}}


def objection_to(use, tool, *paths):
    call = ToolCall("call", tool, {"paths": list(paths)})
    return use.portal.call(use.toolbox().objection_to, call)


@pytest.mark.parametrize(
    ("policy", "call", "objection"),
    [
        (DENIED, ["search_files", "docs"], None),
        (DENIED, ["edit_file", "app/main"], None),
        (DENIED, ["search_files"], "closed to the job"),
        (DENIED, ["edit_file", "docs", "app"], "closed to the job"),
        ({}, ["read_file", "../elsewhere"], "outside"),
        ({}, ["fetch"], "cannot be told"),
        ({"actions": {"always_flag": ["edit_file"]}}, ["edit_file", "docs/a"], "flag"),
        ({"dry_run": {"enabled": True}}, ["edit_file", "docs/a"], "dry_run"),
    ],
)
def test_it_may_do_only_what_a_lent_tool_would_do_at_once(use, policy, call, objection):
    plant(use.work, {"app/secret": "x", "app/main": "x", "docs/a": "x"})
    use.set_policy(policy)

    answer = objection_to(use, *call)

    assert objection in answer if objection else answer is None
