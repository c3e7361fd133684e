"""Writing a config for what the machine has, as `zora init` and a first `zora run` do."""

from collections.abc import Callable

from zora_py.config.home import Home
from zora_py.core.errors import ConfigError


def initialise(home: Home, tell: Callable[[str], None], *, must_work: bool = False) -> bool:
    """False if there is a config already."""
    from zora_py.adapters.discovery import discover
    from zora_py.config.writing import write_new_config

    if home.config.exists():
        return False
    findings = discover(home)
    if must_work and findings[0].problem:
        raise ConfigError(
            "Found no provider. Set ANTHROPIC_API_KEY or OPENAI_API_KEY and run this again, or "
            f"write {home.config} yourself. {findings[0].problem}"
        )
    home.create()
    if not write_new_config(home.config, [finding.entry for finding in findings]):
        return False
    tell(f"Wrote {home.config}, with these providers in this order:")
    for finding in findings:
        tell(f"  {finding.entry['name']}: {finding.evidence}")
        if finding.problem:
            tell(f"    {finding.problem}")
    return True
