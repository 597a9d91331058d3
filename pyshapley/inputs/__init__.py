"""Input laws: margins, dependence, conditional draws and Rosenblatt transforms."""
