"""Any OFDM signal with a cyclic prefix, measured without pilots."""
