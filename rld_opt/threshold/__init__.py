"""The closed form: marginal-value curves, the recursion and the policy."""
