"""Price models and methods, scored on the prices that followed each of many past times."""
