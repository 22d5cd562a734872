"""From a record to a system: moments, the solve, γ, Q, and the checks."""
