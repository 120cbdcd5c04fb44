"""The exchange's formats and the places that serve them. Everything leaves here as the tables of `schema`."""
