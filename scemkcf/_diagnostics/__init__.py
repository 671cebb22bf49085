"""What each group and split is: markers, flags, the tests of a split, and the covariates that it follows."""
