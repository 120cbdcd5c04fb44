"""A seeded, simulated exchange that writes Hyperliquid's raw formats and keeps its own books."""
