"""QGIS's proxy, as the environment variables that pip and uv read."""

from __future__ import annotations

from typing import Any
from urllib.parse import quote, urlsplit

from qgis.core import QgsNetworkAccessManager
from qgis.PyQt.QtNetwork import QNetworkProxy


def proxy_variables(feedback: Any) -> dict[str, str]:
    """Empty for the system's own proxy, which they find by themselves."""
    manager, kinds = QgsNetworkAccessManager.instance(), QNetworkProxy.ProxyType
    proxy = manager.fallbackProxy()
    if proxy.type() == kinds.Socks5Proxy:
        feedback.pushWarning("QGIS's proxy is of type SOCKS, which pip cannot use. Set-up goes without it.")
    if proxy.type() not in (kinds.HttpProxy, kinds.HttpCachingProxy) or not proxy.hostName():
        return {}
    host = proxy.hostName().rpartition("://")[2].rstrip("/")
    feedback.pushInfo(f"Downloads go through QGIS's proxy, {host}:{proxy.port()}.")
    login = f"{quote(proxy.user(), safe='')}:{quote(proxy.password(), safe='')}@" if proxy.user() else ""
    variables = dict.fromkeys(("http_proxy", "https_proxy"), f"http://{login}{host}:{proxy.port()}")
    if excluded := [urlsplit(address).hostname or address for address in manager.noProxyList() if address]:
        variables["no_proxy"] = ",".join(excluded)
    return {spelling: value for name, value in variables.items() for spelling in (name, name.upper())}
