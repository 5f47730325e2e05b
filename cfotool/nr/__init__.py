"""5G NR: what TS 38.211 to 38.213 define, and the receiver built on it."""
