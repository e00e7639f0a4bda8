import numpy as np
import pytest

from tf_edn.band import Band
from tf_edn.feedback.layout import FixedLayout
from tf_edn.runtime import BaseStation, InputError, UserEquipment, pretrained_names
from tf_edn.runtime.bundle import Bundle


def crc16(message):
    """TS 38.212 5.1: long division by D^16 + D^12 + D^5 + 1."""
    value = int.from_bytes(message) << 16
    while value >> 16:
        value ^= 0x11021 << (value.bit_length() - 17)
    return value.to_bytes(2)


def test_the_id_follows_the_meaning_of_the_bits_alone(make_bundle):
    def codec_id(**entries):
        return BaseStation.load(make_bundle(**{"training": {"encoder_weights": "a"}} | entries)).codec_id

    assert codec_id() == codec_id(layout=FixedLayout(((1,) * 12, (3,) * 12), 0), data_scale=2.0)
    others = [{"crc": True}, {"training": {"encoder_weights": "b"}}, {"config": {"system": {"array": {"rows": 3}}}}]
    assert len({codec_id(), *(codec_id(**entries) for entries in others)}) == 4
    assert len({Bundle.open(name).codec_id for name in pretrained_names()}) == len(pretrained_names())


@pytest.mark.parametrize("entropy", [False, True])
def test_the_checksum_is_the_crc_of_the_id_the_edges_and_the_report(make_bundle, channels, entropy):
    bundle = make_bundle(entropy)
    user, station = UserEquipment.load(bundle, checksum=True), BaseStation.load(bundle, checksum=True)
    plain, checked = UserEquipment.load(bundle).encode_batch(channels[0]), user.encode_batch(channels[0])
    assert checked == [report + crc16(f"{user.codec_id} 0 1".encode() + report) for report in plain]
    np.testing.assert_array_equal(station.precode(checked), BaseStation.load(bundle).precode(plain))
    checked[1] = bytes([checked[1][0] ^ 4]) + checked[1][1:]
    assert station.decode(checked).served.tolist() == [True, False, True, True]
    if not entropy:
        with pytest.raises(InputError, match="7 bytes long with its checksum"):
            station.decode(plain)


def test_another_codecs_or_bands_reports_are_not_served():
    h = np.random.default_rng(0).normal(size=(3, 52, 2, 64)).view(complex)
    reports = UserEquipment.load("uma-wideband", checksum=True).encode_batch(h)
    assert BaseStation.load("uma-wideband", checksum=True).decode(reports).served.all()
    other = BaseStation.load("umi-wideband", checksum=True).decode(reports)
    assert not other.served.any() and not other.rates.any()
    elsewhere = Bundle.open("uma-wideband").report_codec(Band.nr(52, 4, start=1), checksum=True)
    assert not elsewhere.read(reports, elsewhere.budget(None))[1].any()
