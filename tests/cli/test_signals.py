import contextlib
import signal
import time

import pytest

from tf_edn.cli.signals import Terminated, raising_signals


class Garbage:
    def __del__(self):
        signal.raise_signal(signal.SIGTERM)


def swallow():
    with contextlib.suppress(BaseException):
        signal.raise_signal(signal.SIGTERM)


@pytest.mark.parametrize("drop", [Garbage, swallow])
def test_a_signal_whose_exception_is_dropped_still_stops_the_command(drop, capfd):
    with pytest.raises(Terminated), raising_signals():
        drop()
        for _ in range(1000):
            time.sleep(0.01)
    assert not capfd.readouterr().err
