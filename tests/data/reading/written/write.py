"""Wrote the small files here with the real tools: torch 2.13, TensorFlow 2.22 and, through write.m, Octave 10.3.

Run it in this folder as `python write.py torch` or `python write.py tensorflow`. Every channel is H.
"""

import collections
import sys

import numpy as np

H = np.arange(1, 121).reshape(3, 2, 5, 4) * (1 + 0.5j)  # [user, rx, tx, subcarrier]


def write_torch():
    import torch

    h = torch.tensor(H, dtype=torch.complex64)
    parts, marked = torch.view_as_real(h), h.clone()
    marked.site = "A"
    tensors = {
        "single": h,
        "double": h.to(torch.complex128),
        "conjugated": h.conj().resolve_conj().conj(),
        "strided": torch.cat([h, h]).permute(3, 1, 0, 2).contiguous().permute(2, 1, 3, 0)[3:],
        "parameter": torch.nn.Parameter(h),
        "marked": marked,
        "listed": list(h),
        "nested": collections.OrderedDict(users=[{"H": user} for user in h]),
        "dataset": torch.utils.data.TensorDataset(h),
        "numpy": np.asfortranarray(h.numpy()),
        "half_parts": parts.half(),
        "bfloat_parts": parts.bfloat16(),
        "sparse": torch.eye(3).to_sparse(),
        "carrier": 2e9,
    }
    torch.save(tensors, "legacy.pt", _use_new_zipfile_serialization=False)
    torch.save(tensors | {"half": h.to(torch.complex32)}, "zip.pt")
    torch.save(tensors, "protocol5.pt", pickle_protocol=5)
    torch.save(h, "bare.pt")


def write_tensorflow():
    import tensorflow as tf

    def serialised(array):
        return tf.train.Feature(bytes_list=tf.train.BytesList(value=[tf.io.serialize_tensor(array).numpy()]))

    with tf.io.TFRecordWriter("sounder.tfrecords") as writer:
        for number, user in enumerate(H):
            parts = np.stack([user.real, user.imag], -1).astype(np.float32)
            features = {
                "csi": serialised(parts),
                "complex": serialised(user),
                "floats": tf.train.Feature(float_list=tf.train.FloatList(value=parts.ravel())),
                "integers": tf.train.Feature(int64_list=tf.train.Int64List(value=(-2 * parts).astype(int).ravel())),
                "site": tf.train.Feature(bytes_list=tf.train.BytesList(value=[b"hall"])),
                "ragged": serialised(user[:, : number + 1]),
            }
            writer.write(tf.train.Example(features=tf.train.Features(feature=features)).SerializeToString())


if __name__ == "__main__":
    {"torch": write_torch, "tensorflow": write_tensorflow}[sys.argv[1]]()
