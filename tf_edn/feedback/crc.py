"""The CRC that 3GPP TS 38.212 attaches to uplink control information."""

from itertools import accumulate

import numpy as np

# By degree: D^6 + D^5 + 1 and D^11 + D^10 + D^9 + D^5 + 1.
GENERATORS = {6: 0b110_0001, 11: 0b1110_0010_0001}


def crc_bits(payload_bits: int) -> int:
    """The length of a payload's CRC. The standard gives none to payloads under 12 bits."""
    if payload_bits < 12:
        return 0
    return 6 if payload_bits < 20 else 11


def remainder(message: int, degree: int) -> int:
    """`message`, read as a polynomial over GF(2), modulo the generator. It is 0 for an intact report."""
    while message >> degree:
        message ^= GENERATORS[degree] << (message.bit_length() - degree - 1)
    return message


def attach(payload: int, degree: int) -> int:
    """The payload followed by its parity bits."""
    return payload << degree | remainder(payload << degree, degree)


def check_matrix(bits: int, degree: int) -> np.ndarray:
    """[bits, degree]: a report's bits times this matrix are all even exactly when its CRC holds."""
    powers = accumulate(range(1, bits), lambda lower, _: remainder(lower << 1, degree), initial=1)
    return np.array(list(powers))[::-1, None] >> np.arange(degree) & 1
