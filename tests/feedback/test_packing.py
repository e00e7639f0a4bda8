import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tf_edn.errors import InputError
from tf_edn.feedback.codec import ReportCodec
from tf_edn.feedback.layout import StagedLayout
from tf_edn.feedback.packing import PackedFormat

# The exponents of the generators in TS 38.212, section 5.1.
EXPONENTS = {6: (6, 5, 0), 11: (11, 10, 9, 5, 0)}

fields = st.lists(
    st.integers(0, 31).flatmap(lambda width: st.tuples(st.just(width), st.integers(0, 2**width - 1))),
    min_size=1,
    max_size=20,
).filter(lambda pairs: any(width for width, _ in pairs))


def parity(payload):
    """By real polynomial long division, in exact integers, reduced modulo 2 at the end."""
    if len(payload) < 12:
        return ""
    degree = 6 if len(payload) <= 19 else 11
    rest = [int(bit) for bit in payload] + [0] * degree
    for lead in range(len(payload)):
        factor = rest[lead]
        for exponent in EXPONENTS[degree]:
            rest[lead + degree - exponent] -= factor
    return "".join(str(value % 2) for value in rest[-degree:])


def as_bytes(bits):
    return bytes(int(bits[start : start + 8].ljust(8, "0"), 2) for start in range(0, len(bits), 8))


@given(fields, st.booleans())
def test_a_report_is_its_fields_then_the_crc_and_reads_back(pairs, crc):
    widths, indices = zip(*pairs, strict=True)
    payload = "".join(format(index, "b").zfill(width) for width, index in pairs if width)
    expected = payload + parity(payload) if crc else payload
    form = PackedFormat(widths, crc, len(widths) + 2)
    assert form.bits == len(expected) and form.write(indices) == as_bytes(expected)
    read, intact = form.read([as_bytes(expected)])
    assert read.tolist() == [[*indices, 0, 0]] and intact is None and form.intact(as_bytes(expected))


@pytest.mark.parametrize(("payload", "on_air"), [(11, 11), (12, 18), (19, 25), (20, 31), (66, 77)])
def test_the_crc_has_the_standards_length_and_polynomial(payload, on_air):
    form = PackedFormat([1] * payload, True)
    assert form.bits == on_air
    for bits in np.random.default_rng(payload).integers(0, 2, (20, payload)).tolist():
        text = "".join(map(str, bits))
        assert form.write(bits) == as_bytes(text + parity(text))


@given(st.integers(12, 200), st.data())
def test_the_crc_catches_every_burst_no_longer_than_itself(payload, data):
    form = PackedFormat([1] * payload, True)
    report = form.write(data.draw(st.lists(st.integers(0, 1), min_size=payload, max_size=payload)))
    burst = data.draw(st.integers(1, 2 ** (form.bits - payload) - 1))
    shifts = range(-form.bits % 8, 8 * len(report) - burst.bit_length() + 1)
    damaged = [(int.from_bytes(report) ^ burst << shift).to_bytes(len(report)) for shift in shifts]
    assert form.read([report, *damaged])[1].tolist() == [True] + [False] * len(damaged)
    assert form.intact(report) and not any(map(form.intact, damaged))


def test_padding_bits_are_ignored():
    form = PackedFormat([12], True)
    report = (int.from_bytes(form.write([1234])) | 0b111111).to_bytes(3)
    read, intact = form.read([report])
    assert read.tolist() == [[1234]] and intact is None and form.intact(report)


@pytest.mark.parametrize(("crc", "key"), [(True, None), (False, b"key"), (True, b"key")])
@pytest.mark.parametrize("bits", [77, 1000])
def test_a_staged_report_of_any_length_fails_its_checks_if_any_bit_flips(crc, key, bits):
    layout = StagedLayout(((5, 13, 13, 13),), 0, (5,), 13, 80)
    codec, rng = ReportCodec(layout, crc, key), np.random.default_rng(bits)
    budget, payload = codec.budget(bits), bits - 11 * crc
    (report,) = codec.write(rng.integers(2 ** np.array([layout.widths(payload)])), budget)
    assert codec.intact(report, budget) == (report, payload)
    for bit in range(bits):
        flipped = (int.from_bytes(report) ^ 1 << 8 * len(report) - 1 - bit).to_bytes(len(report))
        assert codec.intact(flipped, budget) == (None, payload)
    with pytest.raises(InputError, match=f"{len(report)} bytes long"):
        codec.intact(report[1:], budget)


@pytest.mark.parametrize("index", [-1, 8])
def test_an_index_that_does_not_fit_is_refused(index):
    with pytest.raises(InputError, match="3 bits"):
        PackedFormat([3, 5], False).write([index, 0])
