"""`sobolrt`: full and independent Sobol' indices through Rosenblatt transforms."""
