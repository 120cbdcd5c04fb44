"""The stages as functions: they keep the workspace, decide what is stale, and call the rest."""
