"""The book: accounts, positions and markets at one moment. The one format between the stages."""
