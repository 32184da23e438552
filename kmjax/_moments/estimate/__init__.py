"""From a plan and its tables of sums to an estimate, with the selections that the data make."""
