"""tf-edn without TensorFlow, for a base station: `pip install ./runtime` from the top of a checkout.

It is the same package under the same name, with fewer requirements, so a later `pip install .` replaces it cleanly.
"""

import re
import runpy
from pathlib import Path

from setuptools import find_namespace_packages, setup

version = re.findall(r'^__version__ = "(.+)"', Path("../tf_edn/__init__.py").read_text("utf-8"), re.MULTILINE)[0]
requirements = Path("../export/requirements-runtime.txt").read_text("utf-8").splitlines()
kernel = Path("../tf_edn/kernel")
setup(
    name="tf-edn",
    version=f"{version}+runtime",
    description="tf-edn's runtime, server and pretrained bundles, without TensorFlow",
    python_requires=">=3.11",
    packages=find_namespace_packages(
        "..", include=["tf_edn", "tf_edn.*"], exclude=["tf_edn.pretrained*", "*.__pycache__"]
    ),
    package_dir={"tf_edn": "../tf_edn"},
    package_data={"tf_edn": ["pretrained/**/*"], "tf_edn.kernel": ["*.c", "*.h"]},
    ext_modules=[runpy.run_path(str(kernel / "extension.py"))["kernel_extension"](kernel)],
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
    include_package_data=False,
    install_requires=[line for line in requirements if line and not line.startswith("#")],
    entry_points={"console_scripts": ["tf-edn = tf_edn.cli.main:main"]},
)
