"""Telling whether a job should go to another node for its providers. No I/O."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import datetime

from zora_py.core.job import Job
from zora_py.core.nodes import Node, Offer
from zora_py.core.timing import MINUTE, after
from zora_py.jobs.placement import Referral
from zora_py.routing.router import Bar, LeftOut, Needs, Routing

# A node that could not run a job after all is not sent it straight back.
_BEFORE_GOING_BACK = MINUTE


def look_further(
    needs: Needs,
    here: Routing,
    nodes: Sequence[Node],
    *,
    own_setups: Collection[str],
    left_at: Mapping[str, datetime],
    now: datetime,
) -> Routing | Referral:
    """It goes if nothing here can take it, or for the provider that it names or is staying with.

    `nodes` are the others that share its directory. Of a setup that is here too, `here` has the
    last word.
    """
    wanted = needs.stay_with or (None if needs.prefer in needs.avoid else needs.prefer)
    if here.ranked and wanted in (None, *(placing.name for placing in here.ranked)):
        return here
    ready: list[tuple[Node, Offer]] = []
    out: list[LeftOut] = []
    for node, offer in _fitting(needs, nodes, own_setups):
        name = f"{offer.name} on {node.name}"
        again_at = after(left_at[node.name], _BEFORE_GOING_BACK) if node.name in left_at else now
        if problem := offer.problem if node.is_up else f"that node is {node.status}":
            out.append(LeftOut(name, Bar.FOR_NOW, problem))
        elif again_at <= now:
            ready.append((node, offer))
        elif not here.is_hopeless:
            out.append(LeftOut(name, Bar.FOR_NOW, "the job has just left it", trial_at=again_at))
    choices = [each for each in ready if each[1].name == wanted] or ([] if here.ranked else ready)
    if not choices:
        return replace(here, left_out=(*here.left_out, *out))
    node, offer = min(choices, key=lambda each: (each[1].cost_tier.level, _load(each[0])))
    return Referral(node.name, f"it has {offer.name}")


def is_at_work_unseen(job: Job, offers: Sequence[Offer]) -> bool:
    """Whether a provider that reports no steps has it. Another node would do its work again."""
    is_unfinished = job.attempts and job.attempts[-1].error is None
    unseen = {offer.name for offer in offers if not offer.reports_its_steps}
    return bool(is_unfinished) and job.provider in unseen


def _fitting(
    needs: Needs, nodes: Sequence[Node], own_setups: Collection[str]
) -> Iterator[tuple[Node, Offer]]:
    for node in nodes:
        for offer in node.profile.offers:
            if offer.setup not in own_setups and _fits(offer, needs):
                yield node, offer


def _fits(offer: Offer, needs: Needs) -> bool:
    ceiling, budget = needs.max_cost_tier, needs.budget
    return (
        needs.capabilities <= offer.capabilities
        and (ceiling is None or offer.cost_tier.level <= ceiling.level)
        and (budget is None or budget.left > 0 or offer.is_free)
        and (offer.supports_tools or not needs.tools)
        and offer.name not in needs.ruled_out
    )


def _load(node: Node) -> float:
    return node.profile.busy_jobs / max(node.profile.max_parallel_jobs, 1)
