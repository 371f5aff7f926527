"""The door for output folders of format 1. Nothing else knows that they exist.

A folder is turned into today's form as it is read, so the original stays as it is.
"""
