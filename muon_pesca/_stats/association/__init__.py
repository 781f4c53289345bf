"""The statistics behind ``tl.associate``."""
