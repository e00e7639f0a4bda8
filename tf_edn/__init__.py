"""Learned CSI feedback and beamforming for FDD massive MIMO."""

__version__ = "0.1.0"
