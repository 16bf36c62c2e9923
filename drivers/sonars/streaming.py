"""The loop that all such sonars share: one frame, one reading."""

import asyncio
from abc import abstractmethod

from marie9.drivers.driver import Driver, Range
from marie9.drivers.line import Frames, Line

_SILENCE_S = 2.0


class SerialSonar(Driver):
    baud = 9600
    trigger = b""
    """What asks for a reading, if the sonar waits to be asked."""

    @abstractmethod
    def decode(self, buffer: bytes) -> tuple[list[Range], bytes]:
        """Return the finished readings, and the tail to put before the next read."""

    @property
    @abstractmethod
    def hint(self) -> str:
        """What else must be true of a sonar that works."""

    async def run(self, line: Line) -> None:
        readings, now = Frames(line, self.decode), asyncio.get_running_loop().time
        heard_at = now()
        while now() - heard_at < _SILENCE_S:
            if self.trigger:
                line.write(self.trigger)
            deadline = now() + self.sonar_period_s
            while reading := await readings.next(deadline):
                heard_at = now()
                self.report(reading)
        raise line.unanswered(self.device.baud, self.hint)
