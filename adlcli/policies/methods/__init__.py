"""The built-in methods. The registry loads every module here, and takes the methods in its tuple `METHODS`."""
