"""The data as the core meets them: dense blocks and tiles, the design, the sweep and the pilot."""
