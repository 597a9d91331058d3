"""What is written and read: the archive and its migrations, design files, response tables."""
