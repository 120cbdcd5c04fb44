"""Price models, and the risk of a book under them."""
