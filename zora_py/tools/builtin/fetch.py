"""The tool that reads a URL."""

from contextlib import aclosing
from html.parser import HTMLParser

import anyio
import anyio.to_thread
import httpx

from zora_py.config.hosts import is_among
from zora_py.config.policy import NetworkPolicy
from zora_py.core.text import shorten
from zora_py.system.http import HttpClients
from zora_py.system.proxies import proxy_for
from zora_py.tools.tool import Outcome, Tool, ToolContext, ToolError
from zora_py.workspace.access import Access, Refused
from zora_py.workspace.network.addresses import checked_addresses

MAX_RESPONSE_BYTES = 2 * 1024 * 1024
MAX_REDIRECTS = 5
TIME_LIMIT = 60.0


class Fetch(Tool):
    """Get a web page or a text document by its http or https URL."""

    name = "fetch"
    url: str

    def check(self, access: Access) -> None:
        check_url(_parsed(self.url), access.policy.network)

    async def run(self, context: ToolContext) -> Outcome:
        policy, url = context.access.policy.network, _parsed(self.url)
        try:
            with anyio.fail_after(TIME_LIMIT):
                for _ in range(MAX_REDIRECTS + 1):
                    check_url(url, policy)
                    async with aclosing(await _get(url, policy, context.http)) as response:
                        if not response.has_redirect_location:
                            return await _read(response)
                        url = url.join(_parsed(response.headers["location"]))
        except (httpx.HTTPError, OSError) as error:
            raise ToolError(f"Cannot fetch from {url.host}: {str(error) or 'timed out'}") from error
        raise ToolError(f"{self.url} redirects more than {MAX_REDIRECTS} times.")


def check_url(url: httpx.URL, policy: NetworkPolicy) -> None:
    if url.scheme not in ("http", "https") or not url.host:
        raise ToolError("The URL must start with http:// or https://.")
    if policy.max_request_size and len(str(url)) > policy.max_request_size:
        raise Refused("the request is over max_request_size.")
    if is_among(url.scheme, url.raw_host.decode(), policy.denied_domains):
        raise Refused(f"{url.host} is in denied_domains.")
    if policy.allowed_domains is not None and not is_among(
        url.scheme, url.raw_host.decode(), policy.allowed_domains
    ):
        raise Refused(f"{url.scheme}://{url.host} is not in allowed_domains.")


def _parsed(url: str) -> httpx.URL:
    try:
        return httpx.URL(url)
    except httpx.InvalidURL as error:
        raise ToolError(f"{shorten(url, 200)} is not a URL: {error}") from None


async def _get(url: httpx.URL, policy: NetworkPolicy, http: HttpClients) -> httpx.Response:
    host = url.raw_host.decode()
    is_proxied = proxy_for(url.scheme, host, url.port, http.proxies) is not None
    listed = [domain.rpartition("://")[2] for domain in policy.allowed_domains or ()]
    addresses = await checked_addresses(
        host, policy, listed=listed, list_name="allowed_domains", is_proxied=is_proxied
    )

    # Uncompressed, so that the limit on size is a limit on memory.
    headers = {"host": url.netloc.decode(), "accept-encoding": "identity", "connection": "close"}
    if is_proxied:
        return await http.default.send(httpx.Request("GET", url, headers=headers), stream=True)
    # To the very address that was checked: a second lookup might give another.
    for address in addresses:
        named = {"sni_hostname": host} if url.scheme == "https" else {}
        request = httpx.Request(
            "GET", url.copy_with(host=address), headers=headers, extensions=named
        )
        try:
            return await http.direct.send(request, stream=True)
        except httpx.ConnectError:
            if address == addresses[-1]:
                raise
    raise ToolError(f"{host} has no address.")


async def _read(response: httpx.Response) -> Outcome:
    body = bytearray()
    async for chunk in response.aiter_raw():
        body += chunk
        if len(body) > MAX_RESPONSE_BYTES:
            break
    content_type = response.headers.get("content-type", "")
    text = body.decode(response.encoding or "utf-8", errors="replace")
    if "\0" in text:
        raise ToolError(f"The reply is not text: it is {content_type or 'of no stated type'}.")
    if "html" in content_type:
        text = await anyio.to_thread.run_sync(_visible_text, text, abandon_on_cancel=True)
    if len(body) > MAX_RESPONSE_BYTES:
        text += f"\n[Only the first {MAX_RESPONSE_BYTES >> 20} MB were read.]"
    if response.is_success:
        return Outcome(text)
    return Outcome(f"HTTP {response.status_code}\n{text}", is_error=True)


def _visible_text(html: str) -> str:
    page = _Page()
    page.feed(html)
    page.close()
    lines = (" ".join(line.split()) for line in "".join(page.pieces).split("\n"))
    return "\n".join(filter(None, lines))


class _Page(HTMLParser):
    _INLINE = frozenset({"a", "b", "i", "em", "strong", "span", "code", "sub", "sup"})

    def __init__(self) -> None:
        super().__init__()
        self.pieces: list[str] = []
        self._is_code = False

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        self._is_code = tag in ("script", "style")
        if tag not in self._INLINE:
            self.pieces.append("\n")
        elif link := dict(attrs).get("href"):
            self.pieces.append(f"<{link}> ")

    def handle_endtag(self, tag: str) -> None:
        self._is_code = False

    def handle_data(self, data: str) -> None:
        if not self._is_code:
            self.pieces.append(data)
