"""The one reader of bars. A user's history and an event's candles share its columns, times and symbols."""
