"""Weight functions. A family is one file: carriers, and the rule that differentiates them."""
