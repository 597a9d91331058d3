"""Files that are written and read: saved studies, designs, and tables of responses."""
