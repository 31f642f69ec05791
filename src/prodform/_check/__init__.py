"""The certificate check. It shares no code with any solver."""
