from datetime import datetime, timedelta

import httpx

from support.sandbox import provider
from zora_py.core.timing import utc_now


def test_passes_last_as_documented_and_a_new_token_voids_them(zora, vendor):
    zora.start(provider("a", vendor()))
    link = zora.client.open_dashboard()
    address, _, brief = link.url.partition("/#pass=")

    def sign_in(shown):
        headers = {"x-api-key": shown}
        return httpx.post(f"{address}/api/dashboard/session", headers=headers, verify=False)

    session = sign_in(brief).json()

    assert round((link.expires_at - utc_now()) / timedelta(minutes=1)) == 15
    assert round((datetime.fromisoformat(session["expires_at"]) - utc_now()) / timedelta(1)) == 30
    assert sign_in(session["token"]).status_code == 200

    zora.stop()
    zora.home.token.unlink()
    zora.start()

    assert [sign_in(shown).status_code for shown in (brief, session["token"])] == [401, 401]
