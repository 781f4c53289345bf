"""The CLL study, and simulations whose truth is known."""

from ._cite_seq import simulate_cite_seq
from ._simulate import simulate

__all__ = ["simulate", "simulate_cite_seq"]
