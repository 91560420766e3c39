"""What a reduced flow knows: its tests, its sample, and how it forecasts the readings that it skips."""
