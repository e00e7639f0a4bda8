"""All else is in setup.cfg, which cannot both find packages and add one from another folder."""

from setuptools import find_namespace_packages, setup

code = find_namespace_packages(include=["tf_edn", "tf_edn.*"], exclude=["tf_edn.pretrained*"])
setup(packages=[*code, "tf_edn.presets"])
