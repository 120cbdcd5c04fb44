"""The search for ways in which a trader can game a method."""
