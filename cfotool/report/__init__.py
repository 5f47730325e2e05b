"""What people look at: the HTML page, PNG maps, and exports for other tools."""
