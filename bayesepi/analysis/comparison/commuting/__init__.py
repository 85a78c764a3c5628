"""The test of commuting that every report quotes. It needs the counts alone, and no draws."""
