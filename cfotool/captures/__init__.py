"""A reader for each recording format, behind one interface."""
