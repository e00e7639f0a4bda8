import logging

import tensorflow as tf

from tf_edn.startup import using_tensorflow


def test_only_errors_pass_while_the_library_works_and_the_callers_warnings_pass_after(tmp_path, caplog, monkeypatch):
    logger = logging.getLogger("absl")
    # An earlier test may have started TensorFlow as a command does, for good.
    monkeypatch.setattr(logger, "filters", [])
    with caplog.at_level(logging.WARNING, "absl"):
        with using_tensorflow():
            with using_tensorflow():
                pass
            tf.saved_model.save(tf.Module(), str(tmp_path))
            logger.warning("chatter")
            logger.error("a fault")
        logger.warning("the caller's own")
    assert caplog.messages == ["a fault", "the caller's own"]
