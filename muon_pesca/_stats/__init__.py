"""The statistics behind the analyses of a fit. They see arrays and the design, and no user's object."""
