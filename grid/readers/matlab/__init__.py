"""The part of MATLAB that case files use, and its .mat files."""
