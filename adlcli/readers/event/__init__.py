"""The files that describe an event, a module per format. Everything leaves here as the tables of `schema`."""
