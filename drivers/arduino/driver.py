"""Polls the board in turn: speeds, counts, one sonar. It answers in order."""

import asyncio
import itertools
import math
from collections.abc import Callable
from typing import Annotated, cast

import msgspec

from marie9.drivers.arduino import codec
from marie9.drivers.arduino.codec import Reply, Word
from marie9.drivers.driver import STOP, Battery, Device, Driver, Range, Reading
from marie9.drivers.encoders import Encoders
from marie9.drivers.line import Frames, Line, LinkError
from marie9.drivers.options import EncoderOptions, SonarOptions, Volts

Pin = Annotated[int, msgspec.Meta(ge=0, le=255)]

_CYCLE_S = 0.033
"""Also lets one ping's echoes die away before the next."""
_BATTERY_EVERY_CYCLES = 15
_REPLY_S = 0.25
_PING_REPLY_S = 1.25
"""With no echo, the firmware's pulseIn can block for a second."""
_GREETING_S = 5.0
"""Opening the port resets the board, and its bootloader takes a second or two."""


class ArduinoBase(EncoderOptions, frozen=True, kw_only=True):
    battery_pin: Pin | None = None
    """An analog pin that sees the battery through a divider."""
    battery_full_scale_v: Volts = 15.0


class ArduinoSonar(SonarOptions, frozen=True, kw_only=True):
    pin: Pin

    @property
    def channel(self) -> str:
        return f"on pin {self.pin}"


class _OutOfStep(Exception):
    """A reply was late or garbled, so the next line may not answer the next request."""


class Arduino(Driver):
    baud = 57600
    base_options = ArduinoBase
    sonar_options = ArduinoSonar

    def __init__(self, device: Device, report: Callable[[Reading], None]) -> None:
        super().__init__(device, report)
        base = self._base = cast(ArduinoBase | None, device.base)
        self._encoders = Encoders(base, device.max_speed_m_s) if base else None
        self._sonars = cast(list[ArduinoSonar], device.sonars)
        self._round = _firing_order(self._sonars)
        self._turns = itertools.cycle(self._round)
        self._remainders = (0.0, 0.0)

    @property
    def sonar_period_s(self) -> float:
        return len(self._round) * 1.25 * _CYCLE_S

    def stop_bytes(self) -> bytes:
        return codec.set_speeds(0, 0) if self._encoders else b""

    async def run(self, line: Line) -> None:
        board = _Board(line, self.device.baud)
        loop = asyncio.get_running_loop()
        await board.greet(self.stop_bytes())
        for cycle in itertools.count():
            started = loop.time()
            try:
                await self._poll(board)
                if cycle % _BATTERY_EVERY_CYCLES == 0:
                    await self._poll_battery(board)
            except _OutOfStep:
                await board.greet(self.stop_bytes())
            await asyncio.sleep(started + _CYCLE_S - loop.time())

    async def _poll(self, board: "_Board") -> None:
        if self._encoders:
            request = self._speed_request(self._encoders) + codec.READ_COUNTS
            left, right = await board.ask(request, numbers=2)
            motion = self._encoders.motion((left, right), asyncio.get_running_loop().time())
            if motion is not None:
                self.report(motion)
        if self.device.sonars:
            index = next(self._turns)
            [centimetres] = await board.ask(codec.ping(self._sonars[index].pin), 1, _PING_REPLY_S)
            self.report(Range(index, centimetres / 100 if centimetres > 0 else None))

    async def _poll_battery(self, board: "_Board") -> None:
        if self._base and self._base.battery_pin is not None:
            [level] = await board.ask(codec.read_analog(self._base.battery_pin), numbers=1)
            self.report(Battery(level / 1023 * self._base.battery_full_scale_v))

    def _speed_request(self, encoders: Encoders) -> bytes:
        """The board takes whole ticks, so carry fractions over: coarse encoders can then creep."""
        if self.speed == STOP:
            return self.stop_bytes()
        left, right = (
            rate * codec.PID_FRAME_S + remainder
            for rate, remainder in zip(
                encoders.tick_rates(self.speed), self._remainders, strict=True
            )
        )
        self._remainders = (math.remainder(left, 1), math.remainder(right, 1))
        return codec.set_speeds(round(left), round(right))


def _firing_order(sonars: list[ArduinoSonar]) -> list[int]:
    """In a large ring, every third ping goes to one of the sonars that look ahead."""
    ahead = [
        n for n, each in enumerate(sonars) if math.cos(math.radians(each.pose.heading_deg)) > 0.8
    ]
    if len(sonars) <= 8 or not ahead:
        return list(range(len(sonars)))
    extras, order = itertools.cycle(ahead), []
    for index in range(len(sonars)):
        order += [index, next(extras)] if index % 2 else [index]
    return order


class _Board:
    """Matches replies to requests, which the protocol gives no means to do but their order."""

    def __init__(self, line: Line, baud: int) -> None:
        self._line = line
        self._baud = baud
        self._replies = Frames(line, codec.decode)
        self._now = asyncio.get_running_loop().time
        self._refusals = 0

    async def greet(self, stop: bytes) -> None:
        """Probe until the board answers. Whatever it still owed comes before that answer."""
        give_up = self._now() + _GREETING_S
        while self._now() < give_up:
            self._line.write(codec.PROBE)
            deadline = self._now() + _REPLY_S
            while (reply := await self._replies.next(deadline)) is not None:
                if reply == (self._baud,):
                    return
            self._line.write(stop)  # The board may hear us though we cannot hear it.
        raise self._line.unanswered(self._baud, "running ros_arduino_bridge")

    async def ask(
        self, request: bytes, numbers: int, timeout_s: float = _REPLY_S
    ) -> tuple[int, ...]:
        """Send requests, of which the last is answered by so many numbers."""
        self._replies.discard()
        self._line.write(request)
        deadline = self._now() + timeout_s
        reply = await self._replies.next(deadline)
        # Speeds, and probes to spare, are answered too.
        while reply is Word.OK or reply == (self._baud,):
            reply = await self._replies.next(deadline)
        self._count_refusal(reply)
        if isinstance(reply, tuple) and len(reply) == numbers:
            return reply
        raise _OutOfStep

    def _count_refusal(self, reply: Reply | None) -> None:
        """Noise can earn one refusal. A run of them means that the firmware lacks the command."""
        if reply is not Word.INVALID:
            self._refusals = max(0, self._refusals - 1)
            return
        self._refusals += 3
        if self._refusals > 20:
            raise LinkError(
                'the firmware answers "Invalid Command"; build it with USE_BASE defined'
            )
