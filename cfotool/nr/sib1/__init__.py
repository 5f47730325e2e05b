"""Receive an NR cell's SIB1: find its PDCCH in CORESET 0, then demodulate its PDSCH."""
