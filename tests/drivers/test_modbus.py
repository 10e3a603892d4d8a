"""The Modbus driver against scripted devices, in virtual time. The timeout is 1 s."""

import asyncio
from contextlib import suppress

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from autotune.drivers.base import LinkError, Rejected
from simulators.virtual_time import run
from tests.drivers.scripted import Gateway, now, register

either_framing = pytest.mark.parametrize("rtu", [False, True], ids=["tcp", "rtu"])


async def outcomes(*calls):
    return await asyncio.gather(*calls, return_exceptions=True)


async def persistently(call, pause=0.2):
    while True:
        with suppress(LinkError):
            return await call()
        await asyncio.sleep(pause)


def test_neighbours_go_in_one_request_and_a_gap_is_never_read():
    gateway = Gateway()
    readings = run(gateway.driver.read([register(5), register(0), register(1, type="uint32"), register(0, bit=2)]))
    assert [reading.value for reading in readings] == [105, 100, 101 * 65536 + 102, 1]
    assert gateway.requests == [(1, 3, 5, 1), (1, 3, 0, 3)]
    assert (readings[0].time, readings[2].raw) == (pytest.approx(0.005), "0x0065 0x0066")


def test_a_device_that_refuses_blocks_is_asked_singly_from_then_on():
    gateway = Gateway()
    gateway.tamper = lambda request, reply: reply if request[4] == 1 else b"\x83\x03"

    async def twice():
        return [await gateway.driver.read([register(0), register(1)]) for _ in range(2)]

    assert [[reading.value for reading in readings] for readings in run(twice())] == [[100, 101]] * 2
    assert [count for *_, count in gateway.requests] == [2, 1, 1, 1, 1]


@pytest.mark.parametrize(
    ("keys", "sent"),
    [({}, (1, 16, 7, 1)), ({"write_function": 6}, (1, 6, 7, 42)), ({"type": "int32", "device_id": 9}, (9, 16, 7, 2))],
)
def test_the_write_function_and_the_device(keys, sent):
    gateway = Gateway()
    run(gateway.driver.write(register(7, **keys), 42))
    assert gateway.requests == [sent]


def test_loops_that_write_bits_of_one_word_keep_each_other_s():
    gateway = Gateway()
    gateway.memory[3] = 0b1000_0001
    run(outcomes(*(gateway.driver.write(register(3, bit=bit), state) for bit, state in [(0, 0), (1, 1), (15, 1)])))
    assert gateway.memory[3] == 0x8000 | 0b1000_0010


@either_framing
@pytest.mark.parametrize(("code", "error"), [(2, Rejected), (4, Rejected), (5, LinkError), (11, LinkError)])
def test_only_a_definite_no_is_a_rejection(rtu, code, error):
    gateway = Gateway(rtu)
    gateway.tamper = lambda request, reply: bytes([request[0] | 0x80, code])
    with pytest.raises(error, match=f"exception {code}"):
        run(gateway.driver.write(register(0), 1))


@either_framing
@pytest.mark.parametrize("reply", [b"\x03\x02\x00\x01", b"\x04\x04\x00\x01\x00\x02", b"\x03\xff\x00", b"\x63"])
def test_a_reply_that_does_not_fit_is_no_value(rtu, reply):
    gateway = Gateway(rtu)
    gateway.tamper = lambda *_: reply
    with pytest.raises(LinkError):
        run(gateway.value(0, type="float32"))


@either_framing
def test_a_wrong_echo_does_not_confirm_a_write(rtu):
    gateway = Gateway(rtu)
    gateway.tamper = lambda request, reply: b"\x10\x00\x63\x00\x01"
    with pytest.raises(LinkError):
        run(gateway.driver.write(register(0), 1))
    assert len(gateway.requests) == 1


def refuse_pairs(request, reply):
    """As a device does whose registers have unmapped addresses between them."""
    return reply if request[4] == 1 else b"\x83\x02"


async def read_in_turn(gateway, count):
    values = {}
    for address in range(count):
        with suppress(LinkError):
            values[address] = await gateway.value(address)
    return values


@either_framing
@given(st.lists(st.one_of(st.just(0.01), st.floats(0.5, 6)), max_size=8), st.booleans())
@example([3.0], False)
@example([2.1, 3.4, 4.1, 3.2], True)
def test_a_late_reply_never_passes_for_the_next(rtu, delays, strict):
    gateway = Gateway(rtu)
    gateway.delays = list(delays)
    if strict:
        gateway.tamper = refuse_pairs
    values = run(read_in_turn(gateway, 30))
    assert all(value == 100 + address for address, value in values.items())
    assert 29 in values


def test_a_device_that_ignores_the_marker_is_not_lost_for_good():
    gateway = Gateway(rtu=True, in_order=False)
    gateway.delays, gateway.ignores = [99], lambda request: request[4] != 1
    assert run(read_in_turn(gateway, 20)) == {address: 100 + address for address in (17, 18, 19)}


def test_getting_back_in_step_repeats_no_write():
    gateway = Gateway(rtu=True)
    gateway.delays = [1.5]

    async def write_twice():
        await outcomes(gateway.driver.write(register(0), 1))
        await gateway.driver.write(register(0), 2)

    run(write_twice())
    assert [function for _, function, *_ in gateway.requests] == [16, 3, 16]


@either_framing
def test_a_cancelled_write_cannot_overtake_the_one_that_undoes_it(rtu):
    gateway = Gateway(rtu, in_order=False)
    gateway.delays = [0.8]

    async def undo():
        with suppress(TimeoutError):
            await asyncio.wait_for(gateway.driver.write(register(0), 60), 0.1)
        left_at = now()
        await gateway.driver.write(register(0), 50)
        await asyncio.sleep(2)
        return left_at

    assert run(undo()) == pytest.approx(0.1)
    assert gateway.memory[0] == 50


def test_a_write_cancelled_in_the_queue_or_while_connecting_is_never_sent():
    gateway = Gateway()
    gateway.connect_time = 0.5

    async def cancel():
        await outcomes(*(asyncio.wait_for(gateway.driver.write(register(0), value), 0.1) for value in (1, 2)))
        return await gateway.value(0)

    assert (run(cancel()), gateway.connections) == (100, 1)


@either_framing
@pytest.mark.parametrize("devices", [1, 20])
def test_a_queue_behind_a_dead_link_does_not_multiply_the_wait(rtu, devices):
    gateway = Gateway(rtu)
    gateway.silent = set(range(1, 21))

    async def crowd():
        errors = await outcomes(*(gateway.value(0, device_id=1 + loop % devices) for loop in range(20)))
        return {type(error) for error in errors}, now()

    assert run(crowd()) == ({LinkError}, pytest.approx(2))
    assert gateway.hang_ups == 1


def test_one_lost_reply_costs_one_call_and_keeps_the_connection():
    gateway = Gateway(in_order=False)
    gateway.delays = [99]
    first, *others = run(outcomes(*(gateway.value(address) for address in range(4))))
    assert (type(first), others, gateway.connections) == (LinkError, [101, 102, 103], 1)


def test_a_slow_but_sound_line_serves_the_whole_queue():
    gateway = Gateway(rtu=True)
    gateway.delays = [0.6] * 10
    assert run(outcomes(*(gateway.value(address) for address in range(10)))) == list(range(100, 110))


@either_framing
@pytest.mark.parametrize("outage", [0.1, 0.99, 1.01, 2.05, 3.3, 4.41, 30.5])
def test_ten_loops_can_write_within_three_seconds_of_the_link_s_return(rtu, outage):
    gateway = Gateway(rtu)
    gateway.silent = {1}

    async def hand_back():
        asyncio.get_running_loop().call_later(outage, gateway.silent.clear)
        await asyncio.gather(*(persistently(lambda: gateway.driver.write(register(0), 1)) for _ in range(10)))
        return now() - outage

    assert run(hand_back()) < 1.5


@either_framing
def test_a_dead_device_leaves_its_neighbour_time_on_the_bus(rtu):
    gateway = Gateway(rtu)
    gateway.silent = {2}

    async def share():
        dead = asyncio.create_task(persistently(lambda: gateway.value(0, device_id=2), pause=0.01))
        count = 0
        while now() < 20:
            count += await gateway.value(0) == 100
            await asyncio.sleep(0.09)
        gateway.silent.clear()
        return count, await dead

    count, recovered = run(share())
    assert (count > 80, recovered) == (True, 100)


def test_a_closed_connection_fails_the_call_at_once_and_an_idle_one_is_replaced():
    gateway = Gateway()
    gateway.delays = [0.9]

    async def use():
        asyncio.get_running_loop().call_later(0.1, gateway.close)
        with pytest.raises(LinkError, match="was lost"):
            await gateway.value(0)
        failed_at = now()
        await gateway.value(0)
        await asyncio.sleep(3600)
        return failed_at, await gateway.value(1)

    assert (run(use()), gateway.connections) == ((pytest.approx(0.1), 101), 3)
