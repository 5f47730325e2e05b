"""LTE: what TS 36.211 and 36.212 define, and the receiver built on it."""
