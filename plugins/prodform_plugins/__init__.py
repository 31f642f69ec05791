"""The built-in solvers: each reads the IR and proposes a certificate or an answer."""
