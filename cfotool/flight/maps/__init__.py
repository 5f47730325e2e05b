"""Radio maps: from placed measurements to grids of levels."""
