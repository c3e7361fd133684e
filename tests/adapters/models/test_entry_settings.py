"""What the keys of a model provider's entry do to its requests."""

import pytest

from support.direct import opened, turn
from support.sandbox import provider
from zora_py.adapters.models.base_url import platform_of
from zora_py.adapters.models.credentials.grants import Grant
from zora_py.config.providers.catalog import Catalog, provider_config


async def test_headers_and_sampling_are_sent_only_when_set(tmp_path, vendor):
    fake = vendor()
    settings = {"headers": {"X-Team": "docs"}, "temperature": 0.5, "max_output_tokens": 99}
    for entry in (provider("a", fake), provider("a", fake, **settings)):
        async with opened(tmp_path, entry) as built:
            await turn(built)

    plain, tuned = fake.requests
    assert tuned.headers["x-team"] == "docs"
    assert [tuned.body[key] for key in tuned.body if key not in plain.body] in (
        [99, 0.5],
        [0.5, 99],
    )


async def test_anthropics_protocol_is_always_sent_an_output_limit(tmp_path, vendor):
    fake = vendor(protocol="anthropic")
    async with opened(tmp_path, provider("a", fake)) as built:
        await turn(built)

    assert fake.requests[0].body["max_tokens"] == 8192


def test_a_bedrock_region_comes_from_the_first_place_that_has_one():
    stated = {
        "region": "entry",
        "endpoint": "https://bedrock-runtime.url.amazonaws.com",
        "AWS_REGION": "variable",
        "AWS_DEFAULT_REGION": "default",
        "profile": "profile",
    }
    for expected in ("entry", "url", "variable", "default", "profile", "us-east-1"):
        entry = {key: stated[key] for key in ("region", "endpoint") if key in stated}
        config = provider_config({"name": "a", "type": "bedrock", **entry})

        assert platform_of(config, Grant(region=stated.get("profile")), stated).region == expected

        stated.pop(next(iter(stated), None), None)


@pytest.mark.parametrize(
    ("entry", "has_variables", "place"),
    [
        ({"project": "entry", "location": "us"}, True, ("entry", "us")),
        ({}, True, ("variable", "eu")),
        ({}, False, ("credential", "global")),
    ],
)
def test_a_vertex_project_and_location_come_from_the_entry_first(entry, has_variables, place):
    variables = {"GOOGLE_CLOUD_PROJECT": "variable", "GOOGLE_CLOUD_LOCATION": "eu"}
    config = provider_config({"name": "a", "type": "vertex-gemini", **entry})

    platform = platform_of(config, Grant(project="credential"), variables if has_variables else {})

    assert (platform.project, platform.region) == place


def test_a_spec_in_the_home_replaces_the_shipped_one_of_that_name(tmp_path):
    (tmp_path / "groq.toml").write_text(
        'id = "groq"\ndisplay_name = "Mine"\nprotocol = "openai-chat"\nmodel = "mine"\n'
    )

    assert Catalog(tmp_path)["groq"].model == "mine"
