"""What the user reads when something goes wrong."""
