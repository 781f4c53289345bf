"""Common, local and distinct variation in multi-omics data."""
