"""Edge models as their makers ship them, from the file to the RTL. See docs/edge-models.md."""
