"""What the receivers of every technology share."""
