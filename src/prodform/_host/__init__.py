"""The host: plugins, loading, and the pipeline from model to result."""
