"""A search worker on another robot."""

import contextlib
import ssl
from collections.abc import AsyncIterator

from websockets.asyncio.client import ClientConnection
from websockets.exceptions import WebSocketException

from marie9.daemon.fleet.seats import SeatLost
from marie9.daemon.network import messages as m
from marie9.daemon.network.dialling import dial
from marie9.daemon.network.errors import Unreachable
from marie9.planner.htn.team.messages import Engagement, Orders, Report

_PING_S = 2.0


class RemoteSeat:
    def __init__(self, connection: ClientConnection) -> None:
        self.name, self._connection = "", connection

    @classmethod
    @contextlib.asynccontextmanager
    async def open(
        cls, address: str, tls: ssl.SSLContext, search: str, engagement: Engagement
    ) -> AsyncIterator["RemoteSeat"]:
        try:
            seat = cls(await dial(address, tls, _PING_S))
        except Unreachable as error:
            raise SeatLost(str(error)) from None
        try:
            await seat._send(m.Borrow(search, address, engagement))
            lent = await seat._receive()
            if not isinstance(lent, m.Lent):
                raise SeatLost("it does not lend its processor", for_good=True)
            if not lent.name:
                raise SeatLost("", for_good=True)
            seat.name = lent.name
            yield seat
        finally:
            seat._connection.transport.abort()  # A polite close would wait for a frozen peer.

    async def send(self, orders: Orders) -> None:
        await self._send(m.Ordering(orders))

    async def receive(self) -> Report:
        if not isinstance(reply := await self._receive(), m.Reporting):
            raise SeatLost("it answers out of turn", for_good=True)
        return reply.report

    async def _send(self, message: m.Message) -> None:
        try:
            await self._connection.send(m.encode(message))
        except (OSError, WebSocketException):
            raise SeatLost("the connection broke") from None

    async def _receive(self) -> m.Reply:
        try:
            reply = m.decode_reply(await self._connection.recv())
        except (OSError, WebSocketException):
            raise SeatLost("the connection broke") from None
        except m.BadMessage as error:
            raise SeatLost(str(error), for_good=True) from None
        if isinstance(reply, m.Refusal):
            raise SeatLost(reply.reason, for_good=reply.bad_input)
        return reply
