"""The certificate and all that it rests on. No solver and no search may be imported here.

Read `linearisation`, then `residuals`, `certificate` and `verdict`.
docs/reference/method.md derives them.
"""
