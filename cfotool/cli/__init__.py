"""The commands. Each module parses its options, calls a stage and prints."""
