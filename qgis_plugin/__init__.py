"""geokrig in QGIS. It imports only what QGIS ships, and runs the command line as a child."""

from typing import Any


def classFactory(iface: Any) -> Any:
    from .plugin import Plugin

    return Plugin(iface)
