"""Whose cell it is: what NR and LTE share in reading the MIB and SIB1."""
