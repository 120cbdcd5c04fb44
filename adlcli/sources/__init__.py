"""The places that serve an event's files. This package gets the bytes; `readers.event` understands them."""
