"""What 3GPP defines for NR."""
