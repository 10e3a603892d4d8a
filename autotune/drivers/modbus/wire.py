"""Requests and replies on one Modbus connection.

Framing and coding are pymodbus's. Its client is not used: it hides why a connection failed, waits out the timeout after
the peer has closed, and on RTU takes a late reply for the next one.
"""

import asyncio
import contextlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import cast

from pymodbus.exceptions import ModbusException
from pymodbus.framer import FramerBase, FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU
from pymodbus.pdu.diag_message import ReturnQueryDataRequest

from autotune.drivers.modbus.messages import answers, read_of
from autotune.drivers.sockets import hang_up

MAX_IDLE = 120.0
"""Seconds after which a connection is not trusted: firewalls forget idle ones without telling either end."""
_MAX_BUFFER = 1024


class WrongReply(Exception):
    """A reply bore the request's number, and does not fit it."""


@dataclass(frozen=True)
class Answer:
    reply: ModbusPDU
    time: float
    """Midway between request and reply."""


@dataclass(frozen=True)
class _Awaited:
    request: ModbusPDU
    reply: asyncio.Future[ModbusPDU]


class Wire(asyncio.BufferedProtocol):
    """Modbus TCP, where a transaction number ties each reply to its request. One request at a time."""

    def __init__(self, framer: type[FramerBase] = FramerSocket) -> None:
        self._loop = asyncio.get_running_loop()
        self._decoder = DecodePDU(is_server=False)
        self._framer = framer(self._decoder)
        self._transport: asyncio.Transport | None = None
        self._awaited: _Awaited | None = None
        self._buffer = b""
        self._space = bytearray(_MAX_BUFFER)
        self._number = 0
        self._heard_at = self._loop.time()

    @property
    def usable(self) -> bool:
        return self._transport is not None and self._loop.time() - self._heard_at < MAX_IDLE

    async def exchange(self, request: ModbusPDU, timeout: float) -> Answer:
        """Send once. Raises `TimeoutError`, `ConnectionError` or `WrongReply`."""
        return await self._ask(request, timeout)

    async def close(self, *, politely: bool) -> None:
        transport, self._transport = self._transport, None
        if transport is not None:
            transport.close() if politely else hang_up(transport)
            await asyncio.sleep(0)  # the socket itself is closed on the event loop's next turn

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    def connection_lost(self, exc: Exception | None) -> None:
        self._transport = None
        self._fail(ConnectionError)

    def get_buffer(self, sizehint: int) -> bytearray:
        """Without one of our own, asyncio would allocate 256 kB for each reply."""
        return self._space

    def buffer_updated(self, nbytes: int) -> None:
        self.data_received(bytes(self._space[:nbytes]))

    def data_received(self, data: bytes) -> None:
        self._heard_at = self._loop.time()
        self._buffer = (self._buffer + data)[-_MAX_BUFFER:]
        while self._buffer:
            used, device_id, number, frame = self._framer.decode(self._buffer)
            if not used:
                return
            self._buffer = self._buffer[used:]
            with contextlib.suppress(ModbusException):  # what cannot be decoded is noise, and the request times out
                reply = self._decoder.decode(frame)
                reply.dev_id, reply.transaction_id = device_id, number
                self._hear(reply)

    async def _ask(self, request: ModbusPDU, timeout: float) -> Answer:
        if self._transport is None:
            raise ConnectionError
        request.transaction_id = self._number = self._framer.next_transaction_id(self._number)
        self._awaited = awaited = _Awaited(request, self._loop.create_future())
        # Unlike asyncio.timeout, this lets a reply win that came in time while this process was held up.
        timer = self._loop.call_later(timeout, self._fail, TimeoutError)
        sent = self._loop.time()
        try:
            self._transport.write(self._framer.buildFrame(request))
            return Answer(await awaited.reply, (sent + self._heard_at) / 2)
        finally:
            timer.cancel()
            self._awaited = None

    def _hear(self, reply: ModbusPDU) -> None:
        awaited = self._awaited
        if awaited is None or awaited.reply.done() or reply.transaction_id != awaited.request.transaction_id:
            return
        if answers(awaited.request, reply):
            awaited.reply.set_result(reply)
        else:
            self._fail(WrongReply)

    def _fail(self, error: Callable[[], Exception]) -> None:
        if self._awaited is not None and not self._awaited.reply.done():
            self._awaited.reply.set_exception(error())


@dataclass
class Bus:
    """What is known of the devices on an RTU line. It outlives connections, as a gateway's late replies do."""

    gap: float = 0.0
    """Seconds of silence that must separate two frames."""
    owing: set[int] = field(default_factory=set)
    """Devices that may yet reply to a request which timed out."""
    echoing: set[int] = field(default_factory=set)
    """Devices that are known to reply to the diagnostic echo, if only with an exception."""


class RtuWire(Wire):
    """Modbus RTU, whose replies do not say which request they answer.

    After a timeout nothing from that device is believed until it has replied to a diagnostic echo (FC8). A device
    answers in order, so no earlier reply can follow that one. A device that ignores FC8 must instead answer a read,
    which is thrown away, and then keep silent for a whole timeout.
    """

    def __init__(self, bus: Bus) -> None:
        super().__init__(FramerRTU)
        self._bus = bus
        self._strays: set[int] = set()

    async def exchange(self, request: ModbusPDU, timeout: float) -> Answer:
        if request.dev_id in self._bus.owing:
            await self._get_in_step(request, timeout)
        self._bus.owing.add(request.dev_id)
        answer = await self._ask(request, timeout)
        self._bus.owing.discard(request.dev_id)
        return answer

    async def _get_in_step(self, request: ModbusPDU, timeout: float) -> None:
        device = request.dev_id
        if device not in self._bus.echoing:
            await self._ask(read_of(request), timeout)
        try:
            await self._ask(ReturnQueryDataRequest(message=b"\xa5\x37", dev_id=device), timeout)
        except TimeoutError:
            if device in self._bus.echoing or device in self._strays:
                raise

    async def _ask(self, request: ModbusPDU, timeout: float) -> Answer:
        if (wait := self._heard_at + self._bus.gap - self._loop.time()) > 0:
            await asyncio.sleep(wait)
        self._buffer = b""
        self._strays.clear()
        return await super()._ask(request, timeout)

    def _hear(self, reply: ModbusPDU) -> None:
        if reply.function_code & 0x7F == ReturnQueryDataRequest.function_code:
            self._bus.echoing.add(reply.dev_id)
        awaited = self._awaited
        if awaited and not awaited.reply.done() and reply.dev_id == awaited.request.dev_id:
            if answers(awaited.request, reply):
                awaited.reply.set_result(reply)
            else:
                self._strays.add(reply.dev_id)
