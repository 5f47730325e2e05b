"""Receive an LTE cell's SIB1: the PCFICH, PDCCH and PDSCH of subframe 5 in even frames."""
