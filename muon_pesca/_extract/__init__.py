"""MuData in: alignment by name, layers, masks and checks. The only reader of user data."""

from .layout import Extracted, Layout

__all__ = ["Extracted", "Layout"]
