"""Bringing an event's inputs into its folder, with a module for each way in which they come."""
