"""What the tests share: independent truths, tiny events, and local servers."""
