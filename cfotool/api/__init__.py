"""What `import cfotool` offers beyond reading results."""
