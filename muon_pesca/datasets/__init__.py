"""The CLL study, and simulations whose truth is known."""

from ._cite_seq import simulate_cite_seq
from ._cll import cll
from ._simulate import simulate

__all__ = ["cll", "simulate", "simulate_cite_seq"]
