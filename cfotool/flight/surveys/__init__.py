"""Tables of levels that another instrument measured: a phone, or a scanner."""
