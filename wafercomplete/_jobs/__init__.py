"""One function for each command, joining readers, models, decisions and writers."""
