"""Edge models as their makers ship them, from file to RTL. See docs/results/edge-models.md."""
