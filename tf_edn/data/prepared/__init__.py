"""Channels as tensorflow-datasets datasets."""
