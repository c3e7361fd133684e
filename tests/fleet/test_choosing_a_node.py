"""When a job goes to another node for a provider, and when it stays."""

from dataclasses import replace
from datetime import timedelta

import pytest

from zora_py import CostTier
from zora_py.core.nodes import Node, Offer, Profile
from zora_py.core.reports import Placing
from zora_py.core.timing import utc_now
from zora_py.fleet.offers import look_further
from zora_py.jobs.placement import Referral
from zora_py.money.caps import Budget
from zora_py.routing.router import Bar, LeftOut, Needs, Routing

NOW = utc_now()
OFFER = Offer("theirs", "setup", frozenset({"coding"}), CostTier.METERED, False, True, True)
ABLE = Routing("mine", (Placing("mine", 1, ""),), (), ("mine",))
OUT = Routing(None, (), (LeftOut("mine", Bar.FOR_NOW, "out"),), ())
HOPELESS = Routing(None, (), (LeftOut("mine", Bar.FOR_GOOD, "unfit"),), ())


def node(name="b", *, is_up=True, busy=0, **offer):
    profile = Profile(max_parallel_jobs=4, busy_jobs=busy, offers=(replace(OFFER, **offer),))
    return Node(name, NOW, is_up, False, profile)


def outcome(here, *nodes, own=(), left_at=None, **needs):
    found = look_further(
        Needs(**needs), here, nodes, own_setups=own, left_at=left_at or {}, now=NOW
    )
    if isinstance(found, Referral):
        return found.node
    return "runs" if found.ranked else "fails" if found.is_hopeless else "waits"


@pytest.mark.parametrize(
    ("here", "needs", "expected"),
    [
        (ABLE, {}, "runs"),
        (ABLE, {"prefer": "theirs"}, "b"),
        (ABLE, {"stay_with": "theirs"}, "b"),
        (ABLE, {"prefer": "theirs", "stay_with": "mine"}, "runs"),
        (ABLE, {"prefer": "theirs", "avoid": {"theirs"}}, "runs"),
        (OUT, {}, "b"),
        (HOPELESS, {"capabilities": frozenset({"coding"})}, "b"),
        (HOPELESS, {"capabilities": frozenset({"vision"})}, "fails"),
        (HOPELESS, {"max_cost_tier": CostTier.INCLUDED}, "fails"),
        (HOPELESS, {"budget": Budget(0, "max_cost")}, "fails"),
        (HOPELESS, {"ruled_out": {"theirs": "It looped."}}, "fails"),
    ],
)
def test_it_goes_only_for_a_provider_that_it_needs_and_may_use(here, needs, expected):
    assert outcome(here, node(), **needs) == expected


def test_it_waits_for_a_provider_or_a_node_that_is_out():
    assert outcome(HOPELESS, node(problem="out of quota")) == "waits"
    assert outcome(HOPELESS, node(is_up=False)) == "waits"


def test_a_provider_that_is_out_here_is_not_sought_under_the_same_key_elsewhere():
    assert outcome(OUT, node(), own={"setup"}) == "waits"


def test_the_cheapest_provider_wins_and_then_the_idlest_node():
    assert outcome(OUT, node("b", busy=3), node("c", busy=1)) == "c"
    assert outcome(OUT, node("b", busy=3, cost_tier=CostTier.FREE), node("c")) == "b"


def test_it_is_not_sent_straight_back():
    assert outcome(HOPELESS, node(), left_at={"b": NOW}) == "fails"
    assert outcome(OUT, node(), left_at={"b": NOW}) == "waits"
    assert outcome(OUT, node(), left_at={"b": NOW - timedelta(minutes=2)}) == "b"
