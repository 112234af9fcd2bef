"""No bytes crash or hang a parser, or make it grow without bound."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from allmend_node.meters.decoder import Decoder
from allmend_node.meters.dlms import axdr, hdlc
from allmend_node.meters.dlms.ciphering import Keys
from allmend_node.meters.dlms.mbus import MbusFrame
from allmend_node.meters.dlms.reassembly import MAX_MESSAGE
from allmend_node.meters.errors import Malformed
from allmend_node.meters.p1 import MAX_TELEGRAM
from allmend_node.meters.simulator.household import Household
from allmend_node.meters.simulator.messages import PUSH_STYLES, p1_telegram, unframed_push
from allmend_node.meters.telegram import Telegram
from scripts.fuzz.meters import POLLED_ANSWERS, TARGETS, capture, dlms_answer, dlms_message, p1_text, use
from tests.meters.rig import KEYS, NOON, code, events, framed, notification, structure

HOUSE = Household()
WIRES = [style(HOUSE, NOON, keys) for style in PUSH_STYLES.values() for keys in (Keys(), KEYS)]
BOUND = MAX_TELEGRAM + 2 * MAX_MESSAGE


@st.composite
def mutations(draw, *originals):
    data = draw(st.sampled_from(originals))
    for _ in range(draw(st.integers(0, 4))):
        start = draw(st.integers(0, len(data)))
        data = data[:start] + draw(st.binary(max_size=4)) + data[start + draw(st.sampled_from([0, 1, 1, 4, 999])) :]
    return data


cosem_data = st.recursive(
    st.one_of(
        st.sampled_from([b"\0", *map(code, ["1.8.0", "1.8.1", "32.7.0", "0-0:1.0.0", "0-1:96.3.10", "0-0:42.0.0"])]),
        st.binary(max_size=12).map(axdr.octets),
        st.integers(-128, 127).map(lambda value: axdr.number(axdr.INT8, value)),
        st.sampled_from([27, 30, 255]).map(lambda value: axdr.number(axdr.ENUM, value)),
        st.floats().map(lambda value: axdr.number(24, value)),
    ),
    lambda members: st.lists(members, max_size=5).map(lambda some: structure(*some)),
    max_leaves=15,
)


def comparable(found):
    return [event if isinstance(event, Telegram) else str(event) for event in found]


@settings(max_examples=60)
@given(st.lists(mutations(*WIRES) | st.binary(max_size=40), max_size=3).map(b"".join), st.integers(1, 300))
def test_the_result_does_not_depend_on_how_the_bytes_arrive(wire, piece):
    whole = events(wire, KEYS)
    assert comparable(events(wire, KEYS, piece=piece)) == comparable(whole)
    use(whole)


@pytest.mark.e2e
@settings(max_examples=200)
@given(mutations(unframed_push(HOUSE, NOON, Keys()), unframed_push(HOUSE, NOON, KEYS)) | cosem_data.map(notification))
def test_any_message_under_a_good_checksum(message):
    dlms_message(message)
    use(Decoder(KEYS).feed_unframed(message))


@given(mutations(p1_telegram(HOUSE, NOON, Keys()).partition(b"!")[0]))
def test_any_text_under_a_good_crc(text):
    p1_text(text)


@pytest.mark.e2e
@given(mutations(*WIRES, WIRES[2].hex(" ").encode()) | st.text("0123456789abcdefx: \n#|[]TX").map(str.encode))
def test_any_file(data):
    capture(data)


@given(mutations(*POLLED_ANSWERS))
def test_any_answer_of_a_polled_meter(answer):
    dlms_answer(answer)


@pytest.mark.parametrize("name", TARGETS)
def test_each_fuzz_target_has_seeds_and_takes_them(name):
    run, seeds = TARGETS[name]
    found = seeds()
    assert any(found)
    for seed in found:
        run(seed)


def endless_blocks(number):
    return framed(b"\xe0\x40" + (number + 1).to_bytes(2) + bytes(2) + axdr.sized(bytes(999)))


@pytest.mark.parametrize(
    "piece",
    [
        lambda _: b"\x7e" * 1000,
        lambda _: b"/" * 1000,
        lambda _: b"/ABC5\r\n" * 150,
        lambda number: b"1-0:1.8.0(1*kWh)\r\n" * 60 if number else b"/ABC5\r\n",
        lambda _: b"\x68\xff\xff\x68" * 250,
        lambda _: hdlc.HdlcFrame(b"\x41", b"\x03", hdlc.UI, bytes(999), segmented=True).encode(),
        lambda number: (
            MbusFrame(number * 4, False, bytes(250)).encode()
            + b"".join(MbusFrame(number * 4 + more, False, bytes(250)).encode() for more in (1, 2, 3))
        ),
        endless_blocks,
    ],
)
def test_a_stream_that_never_ends_its_message_stays_within_bounds(piece):
    decoder = Decoder()
    for number in range(70):
        decoder.feed(piece(number))
        assert decoder.buffered <= BOUND
    assert isinstance((decoder.feed(WIRES[0]) + decoder.flush())[-1], Telegram)


@pytest.mark.parametrize(
    "bomb",
    [
        b"\x02\x01" * 900,
        b"\x01\x84\xff\xff\xff\xff" + bytes(900),
        b"\x13\x00\x01\x00",
        b"\x13" + b"\x01\xff\xff" * 8 + b"\x00\x01\x00",
        b"\x13\x02\x00\x01\x00",
    ],
)
def test_small_messages_that_describe_huge_data_are_refused(bomb):
    assert isinstance(events(framed(notification(bomb)))[0], Malformed)
