"""Views of the IR for solvers. The certificate check uses none of them."""
