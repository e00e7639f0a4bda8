"""How setuptools builds the kernel. Both setup.py files run this one by its path, before anything is installed."""

from pathlib import Path

from setuptools import Extension


def kernel_extension(folder: Path) -> Extension:
    """From the sources in `folder`. It is optional: without a C compiler the package installs and uses onnxruntime."""
    return Extension(
        "tf_edn.kernel._native",
        sources=sorted(path.as_posix() for path in folder.glob("*.c") if path.name != "example.c"),
        depends=sorted(path.as_posix() for path in folder.glob("*.h")),
        define_macros=[("Py_LIMITED_API", "0x030b0000")],
        py_limited_api=True,
        # No -march: avx512.c and avx2.c name their own instructions, and run only where the processor has them.
        extra_compile_args=["-O3", "-g0", "-ffp-contract=fast", "-fno-math-errno", "-fvisibility=hidden"],
        libraries=["m"],
        optional=True,
    )
