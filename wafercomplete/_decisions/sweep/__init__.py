"""Error against sampling ratio, maximum rank and method, on measured data."""
