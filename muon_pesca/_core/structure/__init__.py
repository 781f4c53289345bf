"""The search for which factors exist and which modalities they live in (docs/method.md)."""
