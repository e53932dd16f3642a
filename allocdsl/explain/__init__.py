"""Reasons: what makes a model infeasible and what would mend it, warnings before solving, and why one agent lost."""
