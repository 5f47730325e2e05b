"""The HDF5 results file: its tables, atomic writes and exports."""
