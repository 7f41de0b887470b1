"""How to reach a replica: its URL, any password in that, and the environment's proxy."""

import base64
import ipaddress
import re
from urllib.parse import SplitResult, unquote_to_bytes, urlsplit
from urllib.request import getproxies, proxy_bypass

import httpcore
import httpx


def _split(text: str) -> SplitResult | None:
    """Raises nothing, since urllib's errors may quote a password."""
    try:
        url, _ = urlsplit(text.rstrip("/")), httpx.URL(text)
        # An @ within the path is the end of a password that has a slash in it.
        stray = re.search(r"[?#]", text) or re.search(r"[^/]@", url.path) or re.search(r"\s", url.hostname or "")
        return url if url.scheme in ("http", "https") and url.hostname and url.port != 0 and not stray else None
    except (ValueError, httpx.InvalidURL):
        return None


def _is_loopback(name: str) -> bool:
    try:
        return ipaddress.ip_address(name).is_loopback
    except ValueError:
        return name == "localhost"


class Address:
    def __init__(self, text: str, number: int) -> None:
        url = _split(text)
        if url is None:
            raise ValueError(
                f"URL {number} is not a replica's URL, such as http://127.0.0.1:8080; "
                "any password in it must be percent-encoded"
            )
        self.host, self.secure = url.netloc.rpartition("@")[2], url.scheme == "https"
        # It has no password, so that no error can show one.
        base = httpx.URL(f"{url.scheme}://{self.host}{url.path}/")
        self._base = base.raw_scheme, base.raw_host, base.port, base.raw_path
        self.headers = {"Host": base.netloc.decode()}
        if url.username is not None:
            password = base64.b64encode(unquote_to_bytes(f"{url.username}:{url.password or ''}")).decode()
            self.headers["Authorization"] = f"Basic {password}"
        remote = not _is_loopback(url.hostname or "")
        self.exposed = remote and not self.secure
        """Is set if others on a network could read the requests."""
        proxy = getproxies().get(url.scheme) if remote and not proxy_bypass(self.host) else None
        self.proxy = proxy and (proxy if "://" in proxy else f"http://{proxy}")
        if self.proxy and not _split(self.proxy):
            raise ValueError(f"{url.scheme}_proxy is not a URL such as http://proxy:3128; mend it, or set no_proxy")

    def locate(self, target: str) -> httpcore.URL:
        """Takes a path and a query that are escaped already."""
        scheme, host, port, prefix = self._base
        return httpcore.URL(scheme=scheme, host=host, port=port, target=prefix + target.encode())

    def __str__(self) -> str:
        return f"{self.host} by way of the proxy {urlsplit(self.proxy).hostname}" if self.proxy else self.host
