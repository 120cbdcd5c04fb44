"""From an event's input tables to a book for each wave."""
