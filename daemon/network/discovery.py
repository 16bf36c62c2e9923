"""Zeroconf. What it finds is a hint only: the fleet key decides who is really there."""

import asyncio
import ipaddress
import secrets
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import psutil
from zeroconf import InterfaceChoice, ServiceStateChange
from zeroconf.asyncio import AsyncServiceBrowser, AsyncServiceInfo, AsyncZeroconf

from marie9.daemon.changes import Changes
from marie9.daemon.network.addresses import join_address
from marie9.daemon.network.messages import VERSION
from marie9.daemon.reports import Peer

SERVICE = "_marie9._tcp.local."
MAX_PEERS = 256

_INTERFACE_CHECK_S = 3.0


class Directory:
    """The robots that can be heard on the interfaces of one host address."""

    def __init__(self, zeroconf: AsyncZeroconf, host: str) -> None:
        self.changes = Changes()
        self._zeroconf = zeroconf
        self._host = host
        self._peers: dict[str, list[Peer]] = {}
        self._lookups: dict[str, asyncio.Task[None]] = {}

    @classmethod
    @asynccontextmanager
    async def open(cls, host: str) -> AsyncIterator["Directory"]:
        async with AsyncZeroconf(interfaces=_interfaces(host)) as zeroconf:
            directory = cls(zeroconf, host)
            browser = AsyncServiceBrowser(zeroconf.zeroconf, SERVICE, [directory._on_change])
            try:
                yield directory
            finally:
                await browser.async_cancel()
                for lookup in directory._lookups.values():
                    lookup.cancel()

    def peers(self) -> list[Peer]:
        """Return each robot heard, once for every address that it gives."""
        return [way for _, ways in sorted(self._peers.items()) for way in ways]

    async def announce(self, name: str, port: int) -> None:
        """Announce this robot until cancelled, on interfaces that come later too."""
        addresses = _addresses(self._host)
        info = AsyncServiceInfo(
            SERVICE,
            f"{name}.{SERVICE}",
            port=port,
            properties={"name": name, "version": str(VERSION)},
            # Not the machine's own name, which Avahi may hold and cloned images share.
            server=f"marie9-{secrets.token_hex(4)}.local.",
            parsed_addresses=addresses,
        )
        await self._zeroconf.async_register_service(info, allow_name_change=True)
        while True:
            await asyncio.sleep(_INTERFACE_CHECK_S)
            if (present := _addresses(self._host)) != addresses:
                addresses = present
                info.addresses = [ipaddress.ip_address(each).packed for each in addresses]
                await self._zeroconf.async_update_interfaces()
                await self._zeroconf.async_update_service(info)

    def _on_change(self, name: str, state_change: ServiceStateChange, **_: object) -> None:
        if lookup := self._lookups.pop(name, None):
            lookup.cancel()
        if state_change is ServiceStateChange.Removed:
            self._peers.pop(name, None)
        elif len(self._lookups) < MAX_PEERS:
            self._lookups[name] = asyncio.create_task(self._look_up(name))

    async def _look_up(self, service: str) -> None:
        info = AsyncServiceInfo(SERVICE, service)
        if await info.async_request(self._zeroconf.zeroconf, timeout=3000) and info.port:
            name = info.decoded_properties.get("name") or info.get_name()
            hosts = info.parsed_scoped_addresses()
            if ways := [Peer(name, join_address(host, info.port)) for host in hosts]:
                self._peers[service] = ways
                self.changes.notify()


def _interfaces(host: str) -> InterfaceChoice | list[str]:
    address = ipaddress.ip_address(host)
    if address.is_loopback:
        return ["127.0.0.1"]
    return InterfaceChoice.All if address.is_unspecified else [host]


def _addresses(host: str) -> list[str]:
    if not ipaddress.ip_address(host).is_unspecified:
        return [host]
    every = (each for interface in psutil.net_if_addrs().values() for each in interface)
    own = sorted(each.address for each in every if each.family == socket.AF_INET)
    return [each for each in own if not ipaddress.ip_address(each).is_loopback] or ["127.0.0.1"]
