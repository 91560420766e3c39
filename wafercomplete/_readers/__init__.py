"""Files and in-memory data in, `Measurements` out."""
