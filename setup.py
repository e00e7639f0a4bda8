"""All else is in setup.cfg, which can neither name an extension nor add a package from another folder."""

import runpy
from pathlib import Path

from setuptools import find_namespace_packages, setup

code = find_namespace_packages(include=["tf_edn", "tf_edn.*"], exclude=["tf_edn.pretrained*"])
kernel = Path("tf_edn/kernel")
setup(
    packages=[*code, "tf_edn.presets"],
    ext_modules=[runpy.run_path(str(kernel / "extension.py"))["kernel_extension"](kernel)],
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
