"""The built-in adapters: each brings one family of formats into the IR."""
