"""From bankrupt accounts to fills, and each position's place in line for them."""
