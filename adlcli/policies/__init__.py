"""Ways to allocate a target, and the one function that runs any of them."""
