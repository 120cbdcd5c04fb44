"""The event as it would have gone under another method, and what that would have meant for one trader."""
