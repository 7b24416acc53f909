"""Files, tables, figures and error messages. Nothing here knows a task."""
