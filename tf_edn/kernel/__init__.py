"""The native kernel: the base station in C, for digital arrays. tfedn.h is its interface, and binding.py Python's."""
