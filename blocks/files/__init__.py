"""Sources and sinks on files."""
