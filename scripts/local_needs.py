"""Prints what `scripts/run` must install for `local`: "tiny-model", "llama.cpp" or nothing."""

import argparse

from zora_py.adapters.discovery import discover
from zora_py.config.home import Home
from zora_py.config.settings import load_config
from zora_py.core.errors import ConfigError


def local_needs(home: Home) -> str:
    if not home.config.exists():
        return "tiny-model" if discover(home)[0].entry["type"] == "local" else ""
    local = [p for p in load_config(home).providers if p.enabled and p.type == "local"]
    if any(provider.model_path is None for provider in local):
        return "tiny-model"
    return "llama.cpp" if local else ""


if __name__ == "__main__":
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    parser.add_argument("--config", nargs="?")
    try:
        print(local_needs(Home.locate(config=parser.parse_known_args()[0].config)))
    except ConfigError:
        print()  # `zora run` is about to report it
