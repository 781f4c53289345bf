"""The parts of ``tl.outcome``: what is predicted, from what, by which model, and how well."""
