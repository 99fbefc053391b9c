"""The parts of the fast path: branch and cut, Benders decomposition and network reduction.

`solving/fast_path.py` puts them together, and docs/engine.md explains why each is exact.
"""
