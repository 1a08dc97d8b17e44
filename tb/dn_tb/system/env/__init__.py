"""The environment: agents, monitors, scoreboards and coverage."""
