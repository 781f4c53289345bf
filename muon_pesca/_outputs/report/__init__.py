"""The report: one HTML page for a reader who runs no Python."""
