"""What 3GPP defines for LTE."""
