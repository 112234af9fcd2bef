"""Methods by which households plan together. Planning alone, at the grid's or forecast prices, is `plan_alone`."""
