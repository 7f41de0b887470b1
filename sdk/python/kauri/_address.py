"""How to reach a replica: its URL, any password in that, and the environment's proxy."""

import base64
import ipaddress
import re
from urllib.parse import SplitResult, quote, unquote_to_bytes, urlsplit
from urllib.request import getproxies, proxy_bypass


def _split(text: str, schemes: tuple[str, ...]) -> SplitResult | None:
    """Raises nothing, since urllib's errors may quote a password."""
    try:
        url = urlsplit(text.rstrip("/"))
        # An @ within the path is the end of a password that has a slash in it.
        stray = re.search(r"[?#]", text) or re.search(r"[^/]@", url.path) or re.search(r"\s", url.hostname or "")
        return url if url.scheme in schemes and url.hostname and url.port != 0 and not stray else None
    except ValueError:
        return None


def _host(url: SplitResult) -> str:
    return url.netloc.rpartition("@")[2]


def _basic(header: str, url: SplitResult) -> dict[str, str]:
    if url.username is None:
        return {}
    return {header: "Basic " + base64.b64encode(unquote_to_bytes(f"{url.username}:{url.password or ''}")).decode()}


def _is_loopback(name: str) -> bool:
    try:
        return ipaddress.ip_address(name).is_loopback
    except ValueError:
        return name == "localhost"


def _proxy_for(url: SplitResult) -> SplitResult | None:
    text = getproxies().get(url.scheme)
    if not text or _is_loopback(url.hostname or "") or proxy_bypass(_host(url)):
        return None
    proxy = _split(text if "://" in text else f"http://{text}", ("http",))
    if proxy is None:
        raise ValueError(f"{url.scheme}_proxy is not a URL such as http://proxy:3128; mend it, or set no_proxy")
    return proxy


class Address:
    def __init__(self, text: str, number: int) -> None:
        url = _split(text, ("http", "https"))
        if url is None:
            raise ValueError(
                f"URL {number} is not a replica's URL, such as http://127.0.0.1:8080; "
                "any password in it must be percent-encoded"
            )
        proxy = _proxy_for(url)
        self.host = _host(url)
        self.headers = _basic("Authorization", url)
        self.prefix = quote(url.path, safe="/%:@!$&'()*+,;=")
        self.url, self.secure, self._proxy = url, url.scheme == "https", proxy
        self.exposed = not self.secure and not _is_loopback(url.hostname or "")
        """Is set if others on a network could read the requests."""
        self.first_hop = (url.hostname or "", url.port or (443 if self.secure else 80))
        self.tunnel: dict[str, str] | None = None
        """The headers with which to ask the proxy for one, if one is needed."""
        if proxy:
            self.first_hop = (proxy.hostname or "", proxy.port or 80)
            if self.secure:
                self.tunnel = _basic("Proxy-Authorization", proxy)
            else:
                self.headers |= _basic("Proxy-Authorization", proxy)
                self.prefix = f"http://{self.host}{self.prefix}"

    def __str__(self) -> str:
        return f"{self.host} by way of the proxy {self._proxy.hostname}" if self._proxy else self.host
