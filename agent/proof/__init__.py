"""The certificate and all that it rests on. No solver is used here, nor may one be imported.

Read `linearisation`, then `residuals`, then `certificate`. docs/method.md has the derivation.
"""
