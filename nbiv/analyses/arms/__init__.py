"""Each arm's own outcome: `counterfactual` and `survival`, on one way of estimating an arm."""
