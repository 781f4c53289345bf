"""The passes over the data, and the one objective that they lower (docs/method.md)."""
