"""The default method's second half: a variational fit whose groups are chosen by tests.

docs/method.md describes it and explains each constant.
"""
