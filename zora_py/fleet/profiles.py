"""What a node says of its providers and settings, and what is made of the others'. No I/O."""

from collections.abc import Iterator, Mapping, Sequence

from zora_py.adapters.base import fingerprint
from zora_py.config.policy import Policy
from zora_py.config.settings import Config
from zora_py.core.nodes import Node, Offer
from zora_py.core.reports import NodeReport
from zora_py.core.text import plural
from zora_py.fleet.setups import is_a_local_model, setup_key
from zora_py.money.prices import costs_nothing
from zora_py.routing.registry import Registry
from zora_py.routing.router import Bar, Needs

_CAPS = ("max_cost_per_day", "max_cost_per_month")
_RATES = ("max_requests_per_minute", "max_tokens_per_minute")


def offers_of(registry: Registry, node: str) -> Iterator[Offer]:
    left_out = {out.name: out for out in registry.route(Needs()).left_out}
    for name, provider in registry.providers.items():
        config, out = provider.config, left_out.get(name)
        if out is None or out.bar is not Bar.FOR_GOOD:
            yield Offer(
                name=name,
                setup=setup_key(provider, registry.health(name).fingerprint, node),
                capabilities=config.capabilities,
                cost_tier=config.cost_tier,
                is_free=costs_nothing(config),
                supports_tools=provider.supports_tools,
                reports_its_steps=config.reports_its_steps,
                problem=out.reason if out else None,
            )


def settings_to_agree_on(config: Config, policy: Policy, registry: Registry) -> dict[str, str]:
    """A node holds only to the limits in its own config."""
    settings = {}
    for name, provider in registry.providers.items():
        if provider.config.enabled and not is_a_local_model(provider):
            for key in (*_CAPS, "max_concurrent_jobs"):
                settings[f'{key} of "{name}"'] = str(getattr(provider.config, key) or "none")
    for gateway_key in config.gateway.keys:
        for key in (*_CAPS, *_RATES):
            value = getattr(gateway_key, key) or "none"
            settings[f'{key} of the gateway key "{gateway_key.name}"'] = str(value)
    digest = fingerprint(policy.model_dump_json(exclude_defaults=True))[:8]
    for folder in config.fleet.shared_dirs if config.fleet else ():
        settings[f"The policy for jobs in {folder}"] = digest
    return settings


def disagreements(own: Node, others: Sequence[Node]) -> Iterator[str]:
    for other in (node for node in others if node.is_up):
        for name, value in own.profile.settings.items():
            if (theirs := other.profile.settings.get(name, value)) != value:
                yield f"{name} is {value} here and {theirs} on node {other.name}. Make them agree."
        if other.profile.version not in (own.profile.version, ""):
            yield f"Node {other.name} runs Zora {other.profile.version}, and this one does not."


def absences(nodes: Sequence[Node], jobs: Mapping[str, Mapping[str, int]]) -> Iterator[str]:
    for node in nodes:
        if not node.is_up and (count := sum(jobs.get(node.name, {}).values())):
            yield f"Node {node.name} is {node.status}, with {plural(count, 'job')} waiting for it."


def report_of(node: Node, jobs: Mapping[str, int]) -> NodeReport:
    profile = node.profile
    return NodeReport(
        name=node.name,
        status=node.status,
        version=profile.version,
        last_seen=node.last_seen,
        jobs=dict(jobs),
        max_parallel_jobs=profile.max_parallel_jobs,
        shared_dirs=profile.shared_dirs,
        providers=tuple(offer.name for offer in profile.offers),
        available=tuple(each.name for each in profile.offers if node.is_up and not each.problem),
    )
