"""Keys that the TypeScript Zora has and this one has no use for. They load, with a warning."""

from typing import Any

_WITHOUT_EFFECT = {
    "": ("hooks",),
    "agent": ("name", "resources"),
    "failover": ("retry_after_cooldown", "checkpoint_on_auth_failure"),
    "memory": (
        *("daily_notes_dir", "items_dir", "categories_dir", "context_days"),
        *("max_category_summaries", "auto_extract", "auto_extract_interval"),
        *("salience_half_life_days", "salience_reinforcement_weight", "compression"),
    ),
    "security": (
        *("audit_log", "audit_hash_chain", "audit_single_writer", "integrity_check"),
        *("integrity_interval", "integrity_includes_tool_registry", "leak_detection"),
        *("sanitize_untrusted_content", "jit_secret_decryption"),
    ),
    "steering": ("enabled", "poll_interval", "dashboard_port", "auto_approve_low_risk", "telegram"),
}


def without_inert_keys(data: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """The config without them, and the names of those that it had."""
    data = {name: dict(value) if isinstance(value, dict) else value for name, value in data.items()}
    found = []
    for section, keys in _WITHOUT_EFFECT.items():
        table = data.get(section) if section else data
        for key in keys:
            if isinstance(table, dict) and table.pop(key, None) is not None:
                found.append(f"{section}.{key}".removeprefix("."))
    return data, found
