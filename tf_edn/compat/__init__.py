"""Modules that only keep an old import path alive: `tf_edn.data.sources` and `tf_edn.export.runners`.

Those two packages add this folder to their search path. Nothing in the package imports from here.
"""
