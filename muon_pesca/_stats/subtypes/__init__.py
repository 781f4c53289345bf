"""The statistics behind ``tl.subtypes``."""
