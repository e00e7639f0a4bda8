"""Check one installation, from outside the checkout: which engine it uses, and that its rates are the reference's."""

import sys
from pathlib import Path

import numpy as np

import tf_edn
from tf_edn.runtime import BaseStation

way = sys.argv[1]
assert way in Path(tf_edn.__file__).parts, f"{tf_edn.__file__} is not the installation to check"
station, reference = BaseStation.load("nr-32"), BaseStation.load("nr-32", kernel=False)
assert (station.engine == "onnxruntime") == (way == "bare"), f"{way} runs on {station.engine}"
# Any bits decode. These give a gain of about 15 dB.
rng = np.random.default_rng(0)
reports = [b"\x93" + rng.bytes(26) + b"\0" for _ in range(8)]
found, right = (each.decode(reports, bits=219).rates.sum() for each in (station, reference))
assert right > 10 and abs(found / right - 1) < 0.005, f"{way} gives {found}, and the reference {right}"
print(f"{way}: {station.engine}, {found:.2f} bit/s/Hz")
