"""Codecs. Each turns one user's estimate into bits, and bits into a channel with its uncertainty.

A codec is a folder here whose `build(config)` gives its encoder and its channel decoder, and `Config.codec` names it.
It knows nothing of other users. The files beside the folders are what codecs share.
"""
