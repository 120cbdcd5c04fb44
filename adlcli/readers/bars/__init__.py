"""Price histories, from any table of bars."""
