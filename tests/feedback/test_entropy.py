import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tf_edn.errors import InputError
from tf_edn.feedback.entropy import EntropyFormat

tables = st.lists(st.lists(st.integers(1, 10**9), min_size=1, max_size=12), min_size=1, max_size=40)


@given(tables, st.booleans(), st.data())
def test_any_indices_read_back(frequencies, crc, data):
    form = EntropyFormat(frequencies, crc)
    drawn = [data.draw(st.integers(0, len(table) - 1)) for table in frequencies]
    rarest = [table.index(min(table)) for table in frequencies]
    rows = [drawn, rarest, [0] * len(drawn), [len(table) - 1 for table in frequencies]]
    read, intact = form.read([form.write(row) for row in rows])
    assert read.tolist() == rows and intact is None


@pytest.mark.parametrize(("crc", "crc_bits"), [(False, 0), (True, 11)])
def test_a_report_is_its_information_rounded_up_to_bytes(crc, crc_bits):
    table = np.array([1, 10, 60, 200, 60, 10, 1])
    form = EntropyFormat([table.tolist()] * 32, crc)
    for row in np.random.default_rng(0).choice(7, (100, 32), p=table / table.sum()):
        information = -np.log2(table[row] / table.sum()).sum()
        assert len(form.write(row.tolist())) <= math.ceil((information + 0.01 + crc_bits) / 8)


@given(tables, st.booleans(), st.lists(st.binary(max_size=200), max_size=20))
def test_any_bytes_read_as_valid_indices_or_as_damaged(frequencies, crc, reports):
    read, intact = EntropyFormat(frequencies, crc).read([b"", b"\xff" * 12, bytes(3), *reports])
    assert not intact[0] and intact[2]
    assert (read >= 0).all() and (read < [len(table) for table in frequencies]).all()


@pytest.mark.parametrize("fields", [4, 30])
def test_the_crc_catches_any_one_flipped_bit(fields):
    form = EntropyFormat([[1, 2, 3]] * fields, True)
    report = form.write([1, 2] * (fields // 2))
    damaged = [(int.from_bytes(report) ^ 1 << bit).to_bytes(len(report)) for bit in range(8 * len(report))]
    assert not form.read(damaged)[1].any()


def test_an_index_outside_its_table_is_refused():
    with pytest.raises(InputError, match="table of 2"):
        EntropyFormat([[1, 1]], False).write([2])


@given(tables, st.data())
def test_constrictions_own_decoder_reads_a_report(frequencies, data):
    stream = pytest.importorskip("constriction").stream
    frequencies = [[1, *table] for table in frequencies]
    indices = [data.draw(st.integers(0, len(table) - 1)) for table in frequencies]
    report = EntropyFormat(frequencies, False).write(indices)
    decoder = stream.queue.RangeDecoder(np.frombuffer(report + bytes(-len(report) % 4), ">u4").astype(np.uint32))
    for index, table in zip(indices, frequencies, strict=True):
        # constriction adds 1 to each weight and scales them to 2^24. These need no scaling, and so no rounding.
        weights = np.diff(np.cumsum([0, *table]) * (2**24 - len(table)) // sum(table))
        assert decoder.decode(stream.model.Categorical(weights.astype(float), perfect=False)) == index
