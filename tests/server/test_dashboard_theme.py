import pytest

from support.chromium import chromium
from support.sandbox import provider

pytestmark = pytest.mark.heavy


def test_the_theme_follows_the_system_until_it_is_switched(zora, vendor, tmp_path):
    zora.start(provider("a", vendor()))
    with chromium(tmp_path) as browser:
        page = browser.new_page()
        page.goto(zora.client.open_dashboard().url)

        def background(system):
            page.emulate_media(color_scheme=system)
            return page.evaluate("getComputedStyle(document.body).backgroundColor")

        dark, light = background("dark"), background("light")
        page.locator("#theme").click()
        page.reload()

        assert dark != light
        assert background("light") == dark
